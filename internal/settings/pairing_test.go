package settings

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/internal/remote"
	"example.com/keybridge/internal/wire/identity"
	"example.com/keybridge/protocol"
)

func TestAPairingNamesSomeOriginsButNoMoreThanAPersonReads(t *testing.T) {
	for count, want := range map[int]bool{0: false, 1: true, maxOrigins: true, maxOrigins + 1: false} {
		info := protocol.VerifierInfo{RPID: "example.com", Fingerprint: strings.Repeat("0", 64)}
		for i := range count {
			info.Origins = append(info.Origins, fmt.Sprintf("https://site%d.example.com", i))
		}
		if _, err := NewPairing(remote.Verifier{}, info); (err == nil) != want {
			t.Errorf("%d origins: %v", count, err)
		}
	}
}

func TestDamagedPinsDoNotBringBackTheFirstKey(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	first, err := identity.FingerprintOf(&key.PublicKey)
	signed, signErr := identity.Signer{Key: key}.Sign(identity.RequestType, identity.Request{})
	p, home := Pairing{Key: first}, t.TempDir()
	_, openErr := p.Open(t.Context(), home, signed, time.Now())
	if err := errors.Join(err, signErr, openErr, os.WriteFile(filepath.Join(home, pinsName), []byte("{"), 0o600)); err != nil {
		t.Fatal(err)
	}
	if _, err := p.Open(t.Context(), home, signed, time.Now()); err == nil {
		t.Error("accepted a key that may have been rotated out")
	}
}
