//go:build linux

package e2e

import (
	"encoding/pem"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/keybridge/internal/launch"
	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/sim/swtpm"
	"example.com/keybridge/protocol"
)

// recordingPinentry agrees to everything, and keeps what it was to show.
const recordingPinentry = `#!/bin/sh
echo OK
while read -r line; do
  case $line in
    SETDESC*) printf '%s\n' "$line" >>"$0.shown" ;;
    GETPIN*) echo "D correct-pin" ;;
  esac
  echo OK
done
`

func TestAPairedBridgeTagsItsComputerUntilTheUserDeletesTheTag(t *testing.T) {
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	rig.Program(t, "swtpm")
	ctx, pinentry, vendor := t.Context(), filepath.Join(t.TempDir(), "pinentry"), filepath.Join(t.TempDir(), "vendor.pem")
	chip := must(swtpm.Start(ctx, t.TempDir()))(t)
	t.Cleanup(func() { _ = chip.Close() })
	ok(os.WriteFile(pinentry, []byte(recordingPinentry), 0o700))
	ok(os.WriteFile(vendor, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: chip.Roots()[0].Raw}), 0o600))
	shown := func() string { return string(must(os.ReadFile(pinentry + ".shown"))(t)) }

	bridge, verifier := newBridge(t, "KEYBRIDGE_TPM="+chip.Path(), "KEYBRIDGE_PINENTRY="+pinentry), newVerifier(t)
	s := launch.Stack{Bridge: serveBridge(t, bridge), Verifier: serveVerifier(t, verifier)}
	must(verifier.Run(ctx, "trust", "add", "--kind", "tpm", vendor))(t)
	must(bridge.Run(ctx, "pair", "--yes", s.Verifier.URL))(t)
	must(s.Enrol(ctx, "preparer-1", protocol.TPM))(t)
	begin := func(path string) (begun protocol.Authentication) {
		t.Helper()
		ok(s.Verifier.Call(ctx, path, protocol.TagCheckRequest{Username: "preparer-1"}, &begun))
		return begun
	}
	answer := protocol.FinishAuthenticationRequest{BeginSession: true}
	get := func(begun protocol.Authentication) error {
		return s.Bridge.Call(ctx, "/v1/credentials/get", protocol.GetRequest{PublicKey: begun.PublicKey, Device: "tpm"}, &answer.Credential)
	}

	var signedIn protocol.AuthenticationResult
	in := begin("/v1/authentications")
	ok(get(in))
	ok(s.Verifier.Call(ctx, "/v1/authentications/"+in.ID+"/finish", answer, &signedIn))

	var enrolment protocol.Registration
	var made protocol.FinishRegistrationRequest
	var tag protocol.DeviceTag
	ok(s.Verifier.Call(ctx, "/v1/tags/enrolments", protocol.SessionRequest{Session: signedIn.Session.Token}, &enrolment))
	ok(s.Bridge.Call(ctx, "/v1/credentials/create", protocol.CreateRequest{PublicKey: enrolment.PublicKey}, &made.Credential))
	ok(s.Verifier.Call(ctx, "/v1/tags/enrolments/"+enrolment.ID+"/finish", made, &tag))

	consent := shown()
	if !strings.Contains(consent, "tax.example.com will recognise this computer without asking you") {
		t.Errorf("the user was shown:\n%s", consent)
	}

	var proof protocol.TagProof
	check := begin("/v1/tags/checks")
	ok(get(check))
	ok(s.Verifier.Call(ctx, "/v1/tags/checks/"+check.ID+"/finish", answer, &proof))
	if proof.Proof == "" || proof.Tag.ID != tag.ID || shown() != consent {
		t.Errorf("got %+v for %+v, after the dialogs:\n%s", proof, tag, shown())
	}

	in = begin("/v1/authentications")
	in.PublicKey.AllowCredentials = check.PublicKey.AllowCredentials
	wantCode(t, get(in), protocol.CodeNoCredential)
	in.PublicKey.Extensions.DeviceTag = true
	wantCode(t, get(in), protocol.CodeRequestForged)

	listed := must(bridge.Run(ctx, "credentials", "list", "--device", "tpm"))(t)
	row := regexp.MustCompile(`(?m)^(\w+) +tax.example.com \(device tag\) +preparer-1$`).FindStringSubmatch(listed)
	if row == nil {
		t.Fatalf("listed:\n%s", listed)
	}
	must(bridge.Run(ctx, "credentials", "delete", row[1], "--yes", "--device", "tpm"))(t)
	wantCode(t, get(begin("/v1/tags/checks")), protocol.CodeNoCredential)
}
