package server

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jackc/pgx/v5"

	"example.com/keybridge/internal/rig/postgres"
)

func TestBackgroundWorkGivesUpOnADatabaseThatDoesNotAnswer(t *testing.T) {
	data := Data{Dir: t.TempDir(), Database: postgres.Start(t).Database(t)}
	site{T: t, data: data}.inside()
	other := must(pgx.Connect(t.Context(), data.Database))
	// The first sweep begins at once, and starting needs the other two tables.
	must(other.Exec(t.Context(), `BEGIN; LOCK TABLE signatures`))
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))
	defer log.Close()
	ready, done := make(chan string, 1), make(chan error, 1)
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		defer close(ready)
		done <- Serve(ctx, Config{
			Data: data, Listen: "127.0.0.1:0", Origins: []string{testOrigin}, Log: slog.New(slog.NewTextHandler(log, nil)),
			Ready: func(url string) { ready <- url }, patience: 50 * time.Millisecond,
		}, SystemClock)
	}()
	defer func() {
		other.Close(t.Context())
		if stop(); <-done != nil {
			t.Error("the verifier failed")
		}
	}()
	<-ready
	must(other.Exec(t.Context(), `LOCK TABLE outbox, audit_events`))
	deadline := time.Now().Add(20 * time.Second)
	for _, want := range []string{"the outbox cannot be read", "audit events were not sealed", "what has expired was not swept"} {
		for !strings.Contains(string(must(os.ReadFile(log.Name()))), want) {
			if time.Sleep(20 * time.Millisecond); time.Now().After(deadline) {
				t.Errorf("never logged: %s", want)
				break
			}
		}
	}
}

func TestASweepThatRanOutOfTimeGetsMoreUntilItFinishes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var got []time.Duration
		every(ctx, time.Minute, longestPatience/4, func(patience time.Duration) error {
			if got = append(got, longestPatience/patience); len(got) < 4 {
				return context.DeadlineExceeded
			} else if len(got) == 5 {
				stop()
			}
			return nil
		})
		if !slices.Equal(got, []time.Duration{4, 2, 1, 1, 4}) {
			t.Errorf("the longest was %d times the patience", got)
		}
	})
}
