package bundle

import (
	"bytes"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
)

// oidSignedData is 1.2.840.113549.1.7.2.
const oidSignedData = "\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02"

const cutShort = "the data is cut short or corrupt"

// looksBinary tells the start of a SEQUENCE from text that starts with "0".
func looksBinary(data []byte) bool {
	if len(data) < 3 || data[0] != tagSequence {
		return false
	}
	return data[1] >= indefinite && data[1] <= indefinite+4 || data[2] == tagInteger || data[2] == tagOID
}

// binary reads one or more objects, with the padding that chips and cards add.
func (r *reader) binary(data []byte, where string) error {
	for first := true; !isPadding(data); first = false {
		e, rest, ok := next(data, 0)
		if !ok || e.tag != tagSequence {
			return damaged(where, cutShort)
		}
		if err := r.object(e, where); errors.Is(err, errNothing) && !first {
			return damaged(where, "unknown data follows a certificate or CRL")
		} else if err != nil {
			return err
		}
		data = rest
	}
	return nil
}

func isPadding(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return strings.IndexByte("\x00\xff\r\n\t ", b) < 0 })
}

func (r *reader) object(e element, where string) error {
	switch fields := e.fields(); {
	case fields == nil:
		return damaged(where, cutShort)
	case startsWith(fields, tagSequence, tagSequence, tagBitString):
		return r.signed(e, fields[0].fields(), where)
	case startsWith(fields, tagOID, tagZero) && string(fields[0].content) == oidSignedData:
		return r.pkcs7(fields[1], where)
	// PKCS#1, PKCS#8, PKCS#12 and SEC 1 keys start with a version; an
	// encrypted PKCS#8 key is an algorithm and bytes.
	case fields[0].tag == tagInteger && len(fields[0].content) == 1, startsWith(fields, tagSequence, tagOctetString):
		return privateKey(where)
	}
	return errNothing
}

// signed reads a certificate or a CRL, given the fields that are signed.
func (r *reader) signed(e element, fields []element, where string) error {
	// Only a CRL has a time among its own fields.
	if slices.ContainsFunc(fields, func(f element) bool { return f.tag == tagUTCTime || f.tag == tagGeneralizedTime }) {
		if r.fresh(e.raw) {
			r.CRLs = append(r.CRLs, e.raw)
		}
		return nil
	}
	if len(fields) == 4 && startsWith(fields, tagInteger, tagSequence, tagSequence, tagZero) {
		r.skip(where, "a certificate request")
		return nil
	}
	// A copy, so that a small certificate does not keep a large file alive.
	cert, err := x509.ParseCertificate(bytes.Clone(e.raw))
	if err != nil {
		return damaged(where, "a certificate is malformed ("+strings.TrimPrefix(err.Error(), "x509: ")+")")
	}
	if r.fresh(cert.Raw) {
		r.Certificates = append(r.Certificates, cert)
	}
	return nil
}

func (r *reader) pkcs7(wrapper element, where string) error {
	inner := wrapper.fields()
	if !startsWith(inner, tagSequence) {
		return damaged(where, cutShort)
	}
	fields := inner[0].fields()
	if !startsWith(fields, tagInteger, tagSet, tagSequence) || fields[len(fields)-1].tag != tagSet {
		return damaged(where, cutShort)
	}
	// DoD's zips hold a signed list of checksums, whose signer is not part of
	// what is published.
	if len(fields[len(fields)-1].content) > 0 {
		r.skip(where, "a signed message, not a certificate bundle")
		return nil
	}
	for _, set := range fields[3 : len(fields)-1] {
		if set.tag != tagZero && set.tag != tagOne {
			return damaged(where, cutShort)
		}
		if err := r.pkcs7Set(set.content, where); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) pkcs7Set(data []byte, where string) error {
	for len(data) > 0 {
		e, rest, ok := next(data, 0)
		if !ok {
			return damaged(where, cutShort)
		}
		fields := e.fields()
		if e.tag != tagSequence || !startsWith(fields, tagSequence, tagSequence, tagBitString) {
			return damaged(where, "an entry of the PKCS#7 bundle is neither a certificate nor a CRL")
		}
		if err := r.signed(e, fields[0].fields(), where); err != nil {
			return err
		}
		data = rest
	}
	return nil
}

// trusted reads OpenSSL's certificate with trust settings. Systems list the CAs
// that they distrust in this form too.
func (r *reader) trusted(data []byte, where string) error {
	cert, rest, ok := next(data, 0)
	if !ok {
		return damaged(where, cutShort)
	}
	settings, _, ok := next(rest, 0)
	fields := settings.fields()
	if !ok && len(rest) > 0 || fields == nil && len(settings.content) > 0 {
		return damaged(where, cutShort)
	}
	if slices.ContainsFunc(fields, func(f element) bool { return f.tag == tagZero }) {
		r.skip(where, "a certificate that is marked as rejected")
		return nil
	}
	return r.signed(cert, nil, where)
}
