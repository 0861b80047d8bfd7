package server

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"example.com/keybridge/protocol"
)

func TestAVerifierWithoutTheNewestDataKeyIsNotReady(t *testing.T) {
	s, ctx := site{T: t, data: Data{Dir: t.TempDir()}}, t.Context()
	operator := s.inside()
	s.data.KeyFile = filepath.Join(t.TempDir(), "key")
	copyKey := func() {
		if err := os.WriteFile(s.data.KeyFile, must(os.ReadFile(operator.KeyFile())), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	copyKey()
	other := s.inside()
	expect := func(when string, want protocol.Code) {
		if err := readinessOf(other, slog.New(slog.DiscardHandler), SystemClock).Check(ctx); protocol.CodeOf(err) != want {
			t.Errorf("%s: %v", when, err)
		}
	}
	must(operator.RotateMaster(ctx, SystemClock()))
	expect("with every data key in hand", "")
	must(operator.RotateData(ctx, SystemClock()))
	expect("with a stale key file", protocol.CodeUnavailable)
	copyKey()
	expect("once the file is copied", "")
}
