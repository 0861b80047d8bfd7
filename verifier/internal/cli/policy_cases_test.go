package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAPolicyWithNoPassingCaseFailsItsTest(t *testing.T) {
	const text = "version: 1\nactions: {a: {rules: {name: r, when: true, then: hold}}}\n"
	path := filepath.Join(t.TempDir(), "policy.yaml")
	ok(t, os.WriteFile(path, []byte(text), 0o600))
	if out := run(t, 0, "", "policy", "check", path); !strings.HasPrefix(out, "No mistakes") {
		t.Error(out)
	}
	run(t, 1, "the file has no cases", "policy", "test", path)

	ok(t, os.WriteFile(path, []byte(text+"tests: {name: calm, action: a, expect: allow}"), 0o600))
	failing := command(t, "policy", "test", path)
	if out, _ := failing.CombinedOutput(); failing.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), "0 passed, 1 failed") || !strings.Contains(string(out), path+":3: calm") {
		t.Errorf("%s: %s", failing.ProcessState, out)
	}
}

func TestAnAttributeWithNoValueIsAWrongCall(t *testing.T) {
	data := t.TempDir()
	run(t, 0, "", "users", "add", "preparer-1", "--data", data)
	run(t, 2, "An attribute has no value", "roles", "attributes", "preparer-1", "returns", "ptin", "--data", data)
}
