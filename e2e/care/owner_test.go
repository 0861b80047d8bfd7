//go:build linux

// Package care_test looks after devices through the built commands.
package care_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/launch"
	"example.com/keybridge/internal/rig"
	"example.com/keybridge/protocol"
)

// pinentry takes each answer from the first line of a file, and logs what it shows.
const pinentry = `#!/bin/sh
echo OK
while read -r line; do
	echo "$line" >>"$KEYBRIDGE_HOME/shown"
	case $line in GETPIN | CONFIRM)
		answer=$(head -n 1 "$KEYBRIDGE_HOME/answers")
		sed -i 1d "$KEYBRIDGE_HOME/answers"
		case $answer in
		"" | no) echo "ERR 83886179 Operation cancelled"; continue ;;
		yes) ;;
		*) echo "D $answer" ;;
		esac
	esac
	echo OK
done
`

var bin string

func TestMain(m *testing.M) {
	var remove func()
	bin, remove = rig.Build("cmd/keybridge", "cmd/keybridge-piv")
	defer remove()
	if _, err := os.Stat(filepath.Join(bin, "pinentry")); err != nil {
		if err := os.WriteFile(filepath.Join(bin, "pinentry"), []byte(pinentry), 0o700); err != nil {
			panic(err)
		}
	}
	m.Run()
}

// owner runs the commands in one home folder.
type owner struct {
	*testing.T
	home, tpm, key string
}

func newOwner(t *testing.T) *owner {
	home := t.TempDir()
	return &owner{T: t, home: home, tpm: filepath.Join(home, "no-tpm")}
}

func (o *owner) ok(err error) {
	o.Helper()
	if err != nil {
		o.Fatal(err)
	}
}

// runs wants every answer to be asked for, and each text to be printed or shown.
func (o *owner) runs(args, answers string, status int, says ...string) string {
	o.Helper()
	script, log := filepath.Join(o.home, "answers"), filepath.Join(o.home, "shown")
	o.ok(os.WriteFile(script, []byte(strings.ReplaceAll(answers, " ", "\n")), 0o600))
	o.ok(os.WriteFile(log, nil, 0o600))
	cmd := launch.Bridge(bin, o.home, "KEYBRIDGE_TPM="+o.tpm, "KEYBRIDGE_FIDO_DEVICES="+o.key,
		"KEYBRIDGE_PINENTRY="+filepath.Join(bin, "pinentry")).Command(o.Context(), strings.Fields(args)...)
	out, _ := cmd.CombinedOutput()
	shown, _ := os.ReadFile(log)
	left, _ := os.ReadFile(script)
	all := string(out) + string(shown)
	for _, text := range append(says, "") {
		if cmd.ProcessState.ExitCode() != status || len(left) > 0 || !strings.Contains(all, text) {
			o.Fatalf("keybridge %s: exit %d, want %d and %q; not asked for %q:\n%s", args, cmd.ProcessState.ExitCode(), status, text, left, all)
		}
	}
	if strings.ContainsAny(all, "\x1b\r\u202e") {
		o.Errorf("keybridge %s showed control characters: %q", args, all)
	}
	return string(out)
}

func registration(site, user string, uv protocol.Requirement) *devices.CreateRequest {
	return &devices.CreateRequest{
		RP: protocol.RelyingParty{ID: site}, User: protocol.UserEntity{ID: []byte(user), Name: user},
		Algorithms: []protocol.Algorithm{protocol.ES256}, UserVerification: uv, Discoverable: protocol.Required,
	}
}
