package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"example.com/keybridge/internal/rig"
)

func TestPolicyCommandsNameTheLineAndKeepTheOldPolicy(t *testing.T) {
	data, path := t.TempDir(), filepath.Join(t.TempDir(), "policy.yaml")
	example, err := os.ReadFile(rig.Path("docs", "policies", "tax-firm.yaml"))
	ok(t, err)
	saveInNotepad := func(old, changed string) {
		text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.NewReplacer(old, changed, "\n", "\r\n").Replace(string(example)))
		ok(t, err)
		ok(t, os.WriteFile(path, []byte(text), 0o600))
	}
	run(t, 1, "no policy is loaded", "policy", "show", "--data", data)
	saveInNotepad("$2,500", "2.500 €")
	if out := run(t, 0, "", "policy", "test", path); out != "5 passed, 0 failed\n" {
		t.Error(out)
	}
	run(t, 0, "", "policy", "load", path, "--data", data)

	saveInNotepad("refund > 25000", "refnd > 25000")
	run(t, 1, path+":26: undeclared reference to 'refnd'", "policy", "check", path)
	saveInNotepad("refund > 25000", "refund > 95000")
	run(t, 1, "an extreme refund is held, and still takes the key: expected hold", "policy", "load", path, "--data", data)
	if out := run(t, 0, "", "policy", "show", "--data", data); !strings.Contains(out, "refund > 25000") || !strings.Contains(out, "2.500 €") {
		t.Error(out)
	}

	run(t, 0, "", "users", "add", "preparer-1", "--data", data)
	run(t, 2, "returns/signer", "roles", "assign", "preparer-1", "boss", "--data", data)
	run(t, 0, "", "roles", "assign", "preparer-1", "signer", "--data", data)
	if out := run(t, 0, "", "roles", "attributes", "preparer-1", "returns", "ptin=P00000000", "--data", data); !strings.Contains(out, "returns/signer  active") || !strings.Contains(out, "ptin=P00000000") {
		t.Error(out)
	}
	run(t, 0, "", "roles", "remove", "preparer-1", "returns/signer", "--data", data)
	run(t, 1, "does not have that role", "roles", "remove", "preparer-1", "returns/signer", "--data", data)
}
