package tpm

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/google/go-tpm/tpm2"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/statefile"
)

func (a *authenticator) Describe(ctx context.Context, _ devices.Device) (devices.Description, error) {
	s, err := a.survey(ctx)
	if err != nil {
		return devices.Description{}, err
	}
	about := devices.Description{PIN: devices.PINSet}
	switch {
	case s.pinErr != nil:
		return devices.Description{}, s.pinErr
	case s.pin == nil:
		about.PIN = devices.PINNotSet
	case s.lockout.blocked():
		about.PIN = devices.PINBlocked
	default:
		about.TriesLeft = s.lockout.triesLeft()
	}
	err = a.use(ctx, func(t *chip) (err error) {
		about.Model, err = t.model()
		return err
	})
	return about, err
}

// model reads the maker's code and the four vendor strings that follow it.
func (t *chip) model() (string, error) {
	reply, err := tpm2.GetCapability{
		Capability: tpm2.TPMCapTPMProperties, Property: uint32(tpm2.TPMPTManufacturer), PropertyCount: 5,
	}.Execute(t)
	if err != nil {
		return "", fmt.Errorf("reading the model: %w", err)
	}
	list, err := reply.CapabilityData.Data.TPMProperties()
	if err != nil {
		return "", err
	}
	var text []byte
	for _, p := range list.TPMProperty {
		if p.Property > tpm2.TPMPTVendorString4 {
			break
		}
		text = binary.BigEndian.AppendUint32(text, p.Value)
		if p.Property == tpm2.TPMPTManufacturer {
			text = append(text, ' ')
		}
	}
	return strings.Join(strings.Fields(strings.ReplaceAll(string(text), "\x00", "")), " "), nil
}

// ChangePIN keeps the sealed secret and its name, so every credential goes on working.
func (a *authenticator) ChangePIN(ctx context.Context, _ devices.Device, ui devices.Prompter) error {
	s, err := a.survey(ctx)
	if err != nil {
		return err
	}
	pinAuth, err := a.askPIN(ctx, s, ui)
	if err != nil {
		return err
	}
	defer clear(pinAuth)
	var newAuth []byte
	if s.pin != nil {
		if newAuth, err = a.askPIN(ctx, &survey{lockout: s.lockout}, ui); err != nil {
			return err
		}
		defer clear(newAuth)
	}
	return a.use(ctx, func(t *chip) error {
		pin, secret, err := a.unlock(t, s, pinAuth)
		clear(secret)
		if err != nil || newAuth == nil {
			return err
		}
		if pin.Secret.Private, err = t.rewrap(pin.Secret, pinAuth, newAuth); err != nil {
			return err
		}
		return a.store.savePIN(s.parent, pin)
	})
}

// rewrap returns o's private part under a new auth value. The old one is known to be right.
func (t *chip) rewrap(o object, oldAuth, newAuth []byte) ([]byte, error) {
	handle, err := t.load(o, errPINDamaged)
	if err != nil {
		return nil, err
	}
	defer t.flush(handle.Handle)
	session, end, err := t.session(oldAuth, tpm2.AESEncryption(128, tpm2.EncryptIn))
	if err != nil {
		return nil, err
	}
	defer func() { _ = end() }()
	changed, err := tpm2.ObjectChangeAuth{
		ObjectHandle: authorized(handle, session), ParentHandle: t.parent, NewAuth: tpm2.TPM2BAuth{Buffer: newAuth},
	}.Execute(t)
	if err != nil {
		return nil, fmt.Errorf("changing the PIN: %w", err)
	}
	return changed.OutPrivate.Buffer, nil
}

// Credentials needs no PIN, since the files are the user's to read and delete.
func (a *authenticator) Credentials(ctx context.Context, _ devices.Device, _ devices.Prompter, review func([]devices.StoredCredential) ([]devices.StoredCredential, error)) error {
	every := func(*credential) bool { return true }
	all, err := a.store.all(every)
	if err != nil {
		return err
	}
	tags, err := a.store.tags().all(every)
	if err != nil {
		return err
	}
	for _, tag := range tags {
		tag.Tag = true
		all = append(all, tag)
	}
	remove, err := review(all)
	if err != nil || len(remove) == 0 {
		return err
	}
	// The lock keeps a sign-in from writing a deleted file back.
	return a.use(ctx, func(*chip) error { return a.store.remove(remove) })
}

// ResetPIN deletes the PIN and the credentials that need it, once agree has seen them.
func (a *authenticator) ResetPIN(ctx context.Context, agree func([]devices.StoredCredential) error) error {
	var shown []devices.StoredCredential
	err := a.use(ctx, func(t *chip) (err error) {
		shown, err = a.behindPIN(t)
		return err
	})
	if err != nil {
		return err
	}
	if err := agree(shown); err != nil {
		return err
	}
	return a.use(ctx, func(t *chip) error {
		now, err := a.behindPIN(t)
		if err != nil {
			return err
		}
		if !slices.EqualFunc(shown, now, func(a, b devices.StoredCredential) bool { return bytes.Equal(a.ID, b.ID) }) {
			return errChanged.problem()
		}
		if err := a.store.remove(shown); err != nil {
			return err
		}
		return removeFile(a.store.pinPath(t.parentName()))
	})
}

// behindPIN leaves out other TPMs' credentials, which a roaming home also holds.
func (a *authenticator) behindPIN(t *chip) ([]devices.StoredCredential, error) {
	return a.store.all(func(c *credential) bool { return c.hasPIN() && bytes.Equal(c.Parent, t.parentName()) })
}

// all returns the wanted credentials of every site. It passes over damaged files.
func (s store) all(wanted func(*credential) bool) (found []devices.StoredCredential, err error) {
	root := filepath.Join(s.dir, "credentials")
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		var c credential
		if credentialFile.Load(path, formatVersion, &c) == nil && path == s.credentialPath(c.RPID, c.id()) && wanted(&c) {
			found = append(found, devices.StoredCredential{ID: c.id(), RPID: c.RPID, UserName: c.UserName})
		}
		return nil
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, because(errDamaged, err)
	}
	return found, nil
}

func (s store) remove(credentials []devices.StoredCredential) error {
	for _, c := range credentials {
		from := s
		if c.Tag {
			from = s.tags()
		}
		if err := removeFile(from.credentialPath(c.RPID, c.ID)); err != nil {
			return err
		}
	}
	return nil
}

func removeFile(path string) error {
	if err := statefile.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return because(errStorage, err)
	}
	return nil
}
