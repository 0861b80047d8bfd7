package cli

import (
	"os"
	"path/filepath"
	"testing"

	"example.com/keybridge/verifier/internal/audit"
)

func TestAMistakenCallSaysWhatToDo(t *testing.T) {
	t.Chdir(t.TempDir())
	run(t, 0, "", "users", "add", "preparer-1", "--data", "data")
	run(t, 0, "", "keys", "new-backup-key", "key")
	run(t, 0, "", "backup", "backup", "--backup-key", "key", "--data", "data")
	ok(t, os.WriteFile("cut", []byte("support.contact = desk #4\n"), 0o600))
	ok(t, os.WriteFile("huge", nil, 0o600))
	ok(t, os.Truncate("huge", maxFile+1))
	serving := func(flags ...string) []string {
		return append([]string{"serve", "--data", "data", "--listen", "127.0.0.1:0", "--origin", "http://localhost:3000"}, flags...)
	}
	for _, c := range []struct {
		code      int
		complaint string
		args      []string
	}{
		{exitWrongCall, "No data folder", []string{"backup", "other", "--backup-key", "key"}},
		{exitWrongCall, "No data folder", []string{"restore", "backup", "--backup-key", "key"}},
		{exitWrongCall, "postgres://USER", []string{"restore", "backup", "--backup-key", "key", "--data", "new", "--database", "mysql://a:my-password@db"}},
		{exitWrongCall, "--database", []string{"move", "--data", "data"}},
		{exitWrongCall, "give text or json", serving("--log-format", "xml")},
		{exitWrongCall, "negative", serving("--rate-limit", "-1")},
		{exitWrongCall, "negative", serving("--max-open-ceremonies", "-1")},
		{exitWrongCall, "negative", serving("--drain", "-1s")},
		{exitWrongCall, "nothing to add", []string{"trust", "add", "--kind", "piv", "--data", "data"}},
		{exitWrongCall, "one line", []string{"settings", "set", "support.contact=a\nb", "--data", "data"}},
		{exitRefused, "in quotes", []string{"settings", "load", "cut", "--data", "data"}},
		{exitRefused, "larger than 256 MiB", []string{"trust", "add", "huge", "--kind", "piv", "--data", "data"}},
		{exitRefused, "no card link", []string{"users", "unlink", "preparer-1", "--data", "data"}},
	} {
		run(t, c.code, c.complaint, c.args...)
	}
	if left, _ := filepath.Glob("new/*"); left != nil {
		t.Errorf("a refused restore left %v", left)
	}
}

func TestACheckpointThatWasPrunedAwayProvesNothing(t *testing.T) {
	report := audit.Report{Pruned: 5, Last: 9}
	if printAuditReport(report, &audit.Checkpoint{Position: 4}) == nil || printAuditReport(report, &audit.Checkpoint{Position: 5}) != nil {
		t.Error("only a checkpoint before the chain's base must be refused")
	}
}
