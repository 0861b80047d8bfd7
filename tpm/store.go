package tpm

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/keybridge/internal/statefile"
)

const formatVersion = 1

// The kinds of file. Their names are part of the format.
const (
	credentialFile statefile.Protected = "tpm credential" //nolint:gosec // a name, not a secret
	pinFile        statefile.Protected = "tpm pin"
	aikFile        statefile.Protected = "tpm attestation key"
)

// unreadable tells another Windows user's file from a damaged one.
func unreadable(damaged refusal, cause error) error {
	if errors.Is(cause, statefile.ErrForeign) {
		damaged = errForeign
	}
	return because(damaged, cause)
}

// credential is the file of one key.
type credential struct {
	Version      int       `json:"version"`
	RPID         string    `json:"rpId"`
	UserID       []byte    `json:"userId"`
	UserName     string    `json:"userName"`
	DisplayName  string    `json:"displayName"`
	Discoverable bool      `json:"discoverable"`
	Created      time.Time `json:"created"`
	// Counter is the last value that was signed. It starts at 1.
	Counter uint32 `json:"counter"`
	// Parent is the TPM's name for the storage key that wraps Key.
	Parent []byte `json:"parent"`
	// PIN is the TPM's name for the sealed secret that unlocks Key, if any.
	PIN []byte `json:"pin,omitempty"`
	Key object `json:"key"`
}

// id covers the site, the account and the key, so a file in which one of them
// has changed no longer matches its name.
func (c *credential) id() []byte {
	site, user := sha256.Sum256([]byte(c.RPID)), sha256.Sum256(c.UserID)
	id := sha256.Sum256(slices.Concat(site[:], user[:], c.Key.Public))
	return id[:]
}

func (c *credential) hasPIN() bool { return len(c.PIN) > 0 }

// store is a folder with a file for each credential, so that damage to one
// spares the rest. Files are replaced whole: only writers need the lock.
type store struct{ dir string }

// tags is where device tags are kept. A request reads one store only, so a tag
// and a sign-in key can never answer for each other, or show that the other exists.
func (s store) tags() store { return store{filepath.Join(s.dir, "tags")} }

func (s store) siteDir(rpID string) string {
	site := sha256.Sum256([]byte(rpID))
	return filepath.Join(s.dir, "credentials", hex.EncodeToString(site[:]))
}

func (s store) credentialPath(rpID string, id []byte) string {
	return filepath.Join(s.siteDir(rpID), hex.EncodeToString(id)+".json")
}

// pinPath depends on the storage key, so a cleared TPM starts with no PIN.
func (s store) pinPath(parent []byte) string {
	return filepath.Join(s.dir, "pins", hex.EncodeToString(parent)+".json")
}

func (s store) credential(rpID string, id []byte) (*credential, error) {
	var c credential
	path := s.credentialPath(rpID, id)
	err := credentialFile.Load(path, formatVersion, &c)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, because(errNoCredential, err)
	case err != nil:
		return nil, unreadable(errDamaged, err)
	case c.RPID != rpID || !bytes.Equal(c.id(), id) || c.Counter == 0 || len(c.Parent) == 0:
		return nil, because(errDamaged, fmt.Errorf("%s is incomplete or does not match its name", path))
	}
	return &c, nil
}

// find returns a site's credentials with these IDs, or its discoverable ones
// when there are no IDs, newest first. Beside them it returns the error of a
// file that it had to pass over.
func (s store) find(rpID string, ids [][]byte) (found []*credential, damage error) {
	listed := len(ids) > 0
	if !listed {
		ids, damage = s.ids(rpID)
	}
	for _, id := range ids {
		// Another device's ID may be too long for a file name.
		if len(id) != sha256.Size {
			continue
		}
		c, err := s.credential(rpID, id)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			damage = err
		case listed || c.Discoverable:
			found = append(found, c)
		}
	}
	slices.SortStableFunc(found, func(a, b *credential) int { return b.Created.Compare(a.Created) })
	return found, damage
}

func (s store) ids(rpID string) (ids [][]byte, err error) {
	entries, err := os.ReadDir(s.siteDir(rpID))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, because(errDamaged, err)
	}
	for _, entry := range entries {
		name, isJSON := strings.CutSuffix(entry.Name(), ".json")
		if id, err := hex.DecodeString(name); isJSON && err == nil {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// saveCredential is called with the lock held.
func (s store) saveCredential(c *credential) error {
	statefile.Sweep(s.siteDir(c.RPID))
	return save(credentialFile, s.credentialPath(c.RPID, c.id()), c)
}

// pin returns nil when no PIN has been chosen under this storage key.
func (s store) pin(parent []byte) (*sealedPIN, error) {
	var p sealedPIN
	err := pinFile.Load(s.pinPath(parent), formatVersion, &p)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, unreadable(errPINDamaged, err)
	case len(p.Secret.Public) == 0 || len(p.Secret.Private) == 0:
		return nil, because(errPINDamaged, fmt.Errorf("%s is incomplete", s.pinPath(parent)))
	}
	return &p, nil
}

func (s store) savePIN(parent []byte, p *sealedPIN) error {
	return save(pinFile, s.pinPath(parent), p)
}

func save(kind statefile.Protected, path string, v any) error {
	if err := kind.Save(path, v); err != nil {
		return because(errStorage, err)
	}
	return nil
}
