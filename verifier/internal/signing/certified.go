package signing

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/keybridge/verifier/internal/store"
)

// Federation is the purpose of the RSA key behind OIDC and SAML, which every relying party can check.
const Federation Purpose = "federation"

const (
	day             = 24 * time.Hour
	certificateLife = 365 * day
	// Notice is how long a successor is published before it signs, so that partners can load it.
	Notice = 30 * day
	// lingering is how long a key stays published after its last signature.
	lingering = day
)

// certifiedRecord is a generation as it is sealed.
type certifiedRecord struct {
	Private     []byte    `json:"private"`
	Certificate []byte    `json:"certificate"`
	SignsFrom   time.Time `json:"signsFrom"`
	// Alone withdraws every earlier generation, after a theft.
	Alone bool `json:"alone,omitempty"`
}

// Certified is one generation of the federation key.
type Certified struct {
	Number uint32
	// ID is the SHA-256 of the certificate.
	ID          string
	Certificate *x509.Certificate
	SignsFrom   time.Time
	Key         *rsa.PrivateKey
}

// CertifiedSet is the generations that have not been withdrawn, oldest first.
type CertifiedSet []Certified

// Signer returns the generation that signs at a time.
func (set CertifiedSet) Signer(at time.Time) Certified {
	for _, c := range slices.Backward(set) {
		if !at.Before(c.SignsFrom) {
			return c
		}
	}
	return set[0]
}

// Published returns the signer, then its successor and the key that it has just replaced.
func (set CertifiedSet) Published(at time.Time) CertifiedSet {
	signer, lately := set.Signer(at), set.Signer(at.Add(-lingering))
	published := CertifiedSet{signer}
	for _, c := range set {
		if c.Number >= lately.Number && c.Number != signer.Number {
			published = append(published, c)
		}
	}
	return published
}

type certifiedReading struct {
	set  CertifiedSet
	rows int
}

// Certified returns the federation keys, after making the first if there is none.
// It always asks the database, so call it outside a transaction.
func (k *Keys) Certified(ctx context.Context) (CertifiedSet, error) {
	set, err := k.CertifiedIfAny(ctx)
	if err == nil && len(set) == 0 {
		if err = k.certify(ctx, 1, k.Now(), false); err == nil || errors.Is(err, store.ErrExists) {
			return k.CertifiedIfAny(ctx)
		}
	}
	return set, err
}

// CertifiedIfAny is [Keys.Certified] that makes none.
func (k *Keys) CertifiedIfAny(ctx context.Context) (set CertifiedSet, err error) {
	rows, err := k.Store.Keys(ctx, string(Federation))
	if err != nil {
		return nil, err
	}
	// Parsing an RSA key is slow.
	entry, _ := k.cache.Load(Federation)
	if last, ok := entry.(certifiedReading); ok && last.rows == len(rows) {
		return last.set, nil
	}
	for _, row := range rows {
		var r certifiedRecord
		c := Certified{Number: row.Generation}
		if err = k.Ring.OpenJSON("keys."+row.Purpose, fmt.Sprint(row.Generation), row.Sealed, &r); err == nil {
			c.Certificate, err = x509.ParseCertificate(r.Certificate)
		}
		if err == nil {
			c.Key, err = x509.ParsePKCS1PrivateKey(r.Private)
		}
		if err != nil {
			return nil, fmt.Errorf("federation key %d: %w", row.Generation, err)
		}
		sum := sha256.Sum256(r.Certificate)
		if c.ID, c.SignsFrom = base64.RawURLEncoding.EncodeToString(sum[:]), r.SignsFrom; r.Alone {
			set = nil
		}
		set = append(set, c)
	}
	k.cache.Store(Federation, certifiedReading{set, len(rows)})
	return set, nil
}

// RotateCertified publishes a successor that signs after some notice. With none,
// it also withdraws the earlier keys.
func (k *Keys) RotateCertified(ctx context.Context, notice time.Duration) (Certified, error) {
	set, err := k.Certified(ctx)
	if err != nil {
		return Certified{}, err
	}
	from := slices.MinFunc([]time.Time{k.Now().Add(notice), set.Signer(k.Now()).Certificate.NotAfter}, time.Time.Compare)
	if err := k.certify(ctx, set[len(set)-1].Number+1, from, notice == 0); errors.Is(err, store.ErrExists) {
		return Certified{}, errors.New("another command has just rotated the federation key; see `keys list`")
	} else if err != nil {
		return Certified{}, err
	}
	if set, err = k.Certified(ctx); err != nil {
		return Certified{}, err
	}
	return set[len(set)-1], nil
}

// RenewCertified publishes a successor when the newest certificate has two notices left.
func (k *Keys) RenewCertified(ctx context.Context) error {
	set, err := k.CertifiedIfAny(ctx)
	if err != nil || len(set) == 0 {
		return err
	}
	newest := set[len(set)-1]
	if k.Now().Before(newest.Certificate.NotAfter.Add(-2 * Notice)) {
		return nil
	}
	from := slices.MinFunc([]time.Time{k.Now().Add(Notice), newest.Certificate.NotAfter}, time.Time.Compare)
	if err := k.certify(ctx, newest.Number+1, from, false); !errors.Is(err, store.ErrExists) {
		return err
	}
	return nil
}

func (k *Keys) certify(ctx context.Context, number uint32, from time.Time, alone bool) error {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return err
	}
	begins := k.Now().Add(-time.Hour) // for slow clocks
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: fmt.Sprint("Keybridge federation key ", number)},
		NotBefore: begins, NotAfter: begins.Add(certificateLife), KeyUsage: x509.KeyUsageDigitalSignature,
	}
	r := certifiedRecord{Private: x509.MarshalPKCS1PrivateKey(key), SignsFrom: from, Alone: alone}
	if r.Certificate, err = x509.CreateCertificate(rand.Reader, template, template, key.Public(), key); err != nil {
		return err
	}
	row := store.Key{Purpose: string(Federation), Generation: number}
	if row.Sealed, err = k.Ring.SealJSON("keys."+row.Purpose, fmt.Sprint(number), r); err != nil {
		return err
	}
	return k.Store.Write(ctx, func(tx *store.Tx) error {
		if err := tx.AddKey(ctx, row, k.Now()); err != nil || number == 1 {
			return err
		}
		return tx.Audit(ctx, store.Event{At: k.Now(), Action: store.KeyRotated, Outcome: store.OK, Detail: fmt.Sprintf("purpose=%s generation=%d", Federation, number)})
	})
}
