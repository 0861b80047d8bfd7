package store

import (
	"context"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
)

func TestPatienceBoundsEachWaitAndNotTheWholeWork(t *testing.T) {
	s, url := suite{T: t}, postgres.Start(t).Database(t)
	db := must(OpenPostgres(t.Context(), url, ""))
	defer db.Close()
	// Should patience not work, this ends the waits with another error.
	ctx, giveUp := context.WithCancel(t.Context())
	defer time.AfterFunc(20*time.Second, giveUp).Stop()
	if _, ok := WithPatience(ctx, time.Hour).Deadline(); ok {
		t.Error("the whole work has a deadline")
	}

	const silence = `SELECT pg_sleep(600)::text`
	short := WithPatience(ctx, 50*time.Millisecond)
	_, err := one(short, db.reader, scalar[string], silence)
	s.is(context.DeadlineExceeded, err)
	s.is(context.DeadlineExceeded, db.Write(ctx, func(tx *Tx) error { return tx.exec(short, silence) }))

	db.writes.SetMaxOpenConns(1)
	s.is(nil, db.Write(ctx, func(*Tx) error {
		s.is(context.DeadlineExceeded, db.Write(short, func(*Tx) error { return nil })) // waits for a connection
		return nil
	}))
}
