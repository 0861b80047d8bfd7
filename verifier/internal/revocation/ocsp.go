package revocation

import (
	"bytes"
	"crypto"
	_ "crypto/sha1" //nolint:gosec // names a CA in a CertID, as RFC 5019 requires; never in a signature
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"golang.org/x/crypto/ocsp"
)

// Replies (RFC 6960, 4.2.1) are read here, because x/crypto/ocsp matches only
// the serial, accepts SHA-1, and takes the first enclosed certificate for the
// responder without checking its purpose or dates.
type (
	ocspResponse struct {
		Status asn1.Enumerated
		Body   struct {
			Type asn1.ObjectIdentifier
			DER  []byte
		} `asn1:"explicit,tag:0,optional"`
	}
	basicResponse struct {
		Data struct {
			Raw        asn1.RawContent
			Version    int `asn1:"explicit,tag:0,optional,default:0"`
			Responder  asn1.RawValue
			ProducedAt time.Time `asn1:"generalized"`
			Responses  []singleResponse
			Extensions []pkix.Extension `asn1:"explicit,tag:1,optional"`
		}
		Algorithm    asn1.RawValue
		Signature    asn1.BitString
		Certificates []asn1.RawValue `asn1:"explicit,tag:0,optional"`
	}
	singleResponse struct {
		ID         certID
		Status     asn1.RawValue
		ThisUpdate time.Time        `asn1:"generalized"`
		NextUpdate time.Time        `asn1:"generalized,explicit,tag:0,optional"`
		Extensions []pkix.Extension `asn1:"explicit,tag:1,optional"`
	}
	certID struct {
		Hash              pkix.AlgorithmIdentifier
		NameHash, KeyHash []byte
		Serial            *big.Int
	}
	revokedInfo struct {
		At     time.Time       `asn1:"generalized"`
		Reason asn1.Enumerated `asn1:"explicit,tag:0,optional"`
	}
)

const (
	oidBasicResponse = "1.3.6.1.5.5.7.48.1.1"
	// maxEnclosed bounds the signatures that one reply can make us verify.
	maxEnclosed = 8
)

var certIDHashes = map[string]crypto.Hash{
	"1.3.14.3.2.26":          crypto.SHA1,
	"2.16.840.1.101.3.4.2.1": crypto.SHA256,
	"2.16.840.1.101.3.4.2.2": crypto.SHA384,
	"2.16.840.1.101.3.4.2.3": crypto.SHA512,
}

var (
	errMalformedReply = errors.New("the reply is not an OCSP response")
	errNotKnown       = errors.New("the responder does not know the certificate")
)

// answer is a verified statement of a responder.
type answer struct {
	period
	revoked *revocation // nil for good
	// delegate is the serial of the responder's certificate, nil if the CA signed.
	delegate []byte
}

// issuerHashes returns the two hashes by which OCSP names a CA.
func issuerHashes(issuer *x509.Certificate, hash crypto.Hash) (name, key []byte, err error) {
	var info struct {
		Algorithm asn1.RawValue
		Key       asn1.BitString
	}
	if _, err := asn1.Unmarshal(issuer.RawSubjectPublicKeyInfo, &info); err != nil {
		return nil, nil, err
	}
	sum := func(data []byte) []byte {
		h := hash.New()
		h.Write(data)
		return h.Sum(nil)
	}
	return sum(issuer.RawSubject), sum(info.Key.RightAlign()), nil
}

// ocspRequest has no nonce, which responders with pre-signed answers ignore or refuse.
func ocspRequest(s *subject) ([]byte, error) {
	return ocsp.CreateRequest(&x509.Certificate{SerialNumber: new(big.Int).SetBytes(s.serial)}, s.issuer, nil)
}

func (id certID) names(s *subject) bool {
	hash, ok := certIDHashes[id.Hash.Algorithm.String()]
	if !ok || id.Serial.Sign() < 0 || !bytes.Equal(id.Serial.Bytes(), s.serial) {
		return false
	}
	name, key, err := issuerHashes(s.issuer, hash)
	return err == nil && bytes.Equal(id.NameHash, name) && bytes.Equal(id.KeyHash, key)
}

// verifyReply returns what a responder's reply proves about s at now.
func verifyReply(der []byte, s *subject, now time.Time) (*answer, error) {
	reply, err := parseReply(der)
	if err != nil {
		return nil, err
	}
	signer, err := reply.signer(s.issuer, now)
	if err != nil {
		return nil, err
	}
	a, err := reply.about(s)
	if err != nil {
		return nil, err
	}
	// A final revocation stays true however old the statement is.
	if err := a.check(now); err != nil && !a.revoked.final() {
		return nil, err
	}
	if signer != s.issuer {
		a.delegate = signer.SerialNumber.Bytes()
		a.until = earlier(a.until, signer.NotAfter)
	}
	return a, nil
}

func parseReply(der []byte) (*basicResponse, error) {
	var outer ocspResponse
	if rest, err := asn1.Unmarshal(der, &outer); err != nil || len(rest) > 0 {
		return nil, errMalformedReply
	}
	if status := ocsp.ResponseStatus(outer.Status); status != ocsp.Success {
		return nil, fmt.Errorf("the responder declined (%s)", status)
	}
	var reply basicResponse
	rest, err := asn1.Unmarshal(outer.Body.DER, &reply)
	if err != nil || len(rest) > 0 || outer.Body.Type.String() != oidBasicResponse || reply.Data.Version != 0 {
		return nil, errMalformedReply
	}
	if anyCritical(reply.Data.Extensions) {
		return nil, errCritical
	}
	return &reply, nil
}

func anyCritical(extensions []pkix.Extension) bool {
	return slices.ContainsFunc(extensions, func(e pkix.Extension) bool { return e.Critical })
}

// signer returns the certificate that signed r, if it may speak for issuer.
func (r *basicResponse) signer(issuer *x509.Certificate, now time.Time) (*x509.Certificate, error) {
	sig, err := newSignature(r.Algorithm.FullBytes, r.Data.Raw, r.Signature.RightAlign())
	if err != nil {
		return nil, err
	}
	if sig.madeBy(issuer) {
		return issuer, nil
	}
	err = errors.New("its signature is neither the CA's nor an enclosed responder's")
	for _, raw := range r.Certificates[:min(len(r.Certificates), maxEnclosed)] {
		if cert, parseErr := x509.ParseCertificate(raw.FullBytes); parseErr == nil && sig.madeBy(cert) {
			if err = checkDelegate(cert, issuer, now); err == nil {
				return cert, nil
			}
		}
	}
	return nil, err
}

func checkDelegate(cert, issuer *x509.Certificate, now time.Time) error {
	const noCheck = "1.3.6.1.5.5.7.48.1.5"
	switch {
	case !bytes.Equal(cert.RawIssuer, issuer.RawSubject) || cert.CheckSignatureFrom(issuer) != nil:
		return errors.New("the responder's certificate is from another CA")
	case !slices.Contains(cert.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning):
		return errors.New("the responder's certificate is not for OCSP signing")
	case now.Before(cert.NotBefore.Add(-skew)) || now.After(cert.NotAfter):
		return errors.New("the responder's certificate has expired or is not valid yet")
	case slices.ContainsFunc(cert.UnhandledCriticalExtensions, func(id asn1.ObjectIdentifier) bool { return id.String() != noCheck }):
		return errors.New("the responder's certificate has an unknown critical extension")
	}
	return nil
}

// about picks s from a reply that may speak of many certificates. If it speaks
// of s twice, a revocation wins, and a final one over a hold.
func (r *basicResponse) about(s *subject) (*answer, error) {
	var found *answer
	for _, single := range r.Data.Responses {
		if !single.ID.names(s) {
			continue
		}
		a, err := single.answer()
		if err != nil {
			return nil, err
		}
		if found == nil || found.revoked == nil || a.revoked.final() {
			found = a
		}
	}
	if found == nil {
		return nil, errors.New("the reply is about another certificate")
	}
	return found, nil
}

func (r singleResponse) answer() (*answer, error) {
	a := &answer{period: newPeriod(r.ThisUpdate, r.NextUpdate, ocspMaxAge)}
	switch {
	case anyCritical(r.Extensions):
		return nil, errCritical
	case r.Status.Class != asn1.ClassContextSpecific:
		return nil, errMalformedReply
	case r.Status.Tag == ocsp.Good:
		return a, nil
	case r.Status.Tag != ocsp.Revoked:
		return nil, errNotKnown
	}
	var info revokedInfo
	if _, err := asn1.UnmarshalWithParams(r.Status.FullBytes, &info, "tag:1"); err != nil {
		return nil, errMalformedReply
	}
	a.revoked = &revocation{at: info.At, reason: reasonOf(int(info.Reason))}
	return a, nil
}
