package revocation

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/cryptobyte/asn1"

	"example.com/keybridge/internal/rig/testca"
)

// These tests write DER themselves, because no CA software writes such faults.
const (
	ecdsaSHA256 = "\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02"
	ecdsaSHA384 = "\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x03"
	utcTime     = "\x17\x0d240301120000Z"
	longTime    = "\x18\x0f20240301120000Z"
	null        = "\x05\x00"
	serialSeven = "\x02\x01\x07"
)

var writtenAt = time.Date(2024, 3, 1, 12, 0, 0, 0, time.UTC)

func element(tag asn1.Tag, content ...string) string {
	return string(testca.Element(tag, []byte(strings.Join(content, ""))))
}

func sequence(content ...string) string { return element(asn1.SEQUENCE, content...) }

func extension(id, value string) string {
	return sequence(element(asn1.OBJECT_IDENTIFIER, id), element(asn1.OCTET_STRING, value))
}

func signed(t *testing.T, ca *testca.Cert, fields ...string) string {
	digest := sha256.Sum256([]byte(sequence(fields...)))
	value, err := ca.Key.Sign(rand.Reader, digest[:], nil)
	if err != nil {
		t.Fatal(err)
	}
	return sequence(sequence(fields...), ecdsaSHA256, element(asn1.BIT_STRING, "\x00", string(value)))
}

func crlHead(ca *testca.Cert) string { return "\x02\x01\x01" + ecdsaSHA256 + string(ca.RawSubject) }

func revokedFor(code string) string {
	return sequence(serialSeven, utcTime, sequence(extension(oidReasonCode, element(asn1.ENUM, code))))
}

func TestACRLWithAnUnreadablePartIsRefusedWhole(t *testing.T) {
	ca := testca.Root(t, "Test CA")
	head := crlHead(ca)
	entry := func(fields ...string) string { return head + utcTime + sequence(sequence(fields...)) }
	point := func(value string) string {
		return head + utcTime + element(0xa0, sequence(extension("\x55\x1d\x1c", value)))
	}
	for _, fields := range []string{head + longTime + longTime, entry(serialSeven, longTime), point(sequence("\x81\x01\xff"))} {
		if !mustParse(t, []byte(signed(t, ca, fields))).SignedBy(ca.Certificate) {
			t.Error("a sound CRL is not its CA's")
		}
	}
	for name, fields := range map[string]string{
		"version 3":                 "\x02\x01\x02" + head[3:] + utcTime,
		"a negative version":        "\x02\x01\xff" + head[3:] + utcTime,
		"two algorithms":            strings.Replace(head, ecdsaSHA256, ecdsaSHA384, 1) + utcTime,
		"no date":                   head,
		"a bad next date":           head + utcTime + "\x17\x01x",
		"entries cut short":         head + utcTime + "\x30\x05",
		"entries after extensions":  point(sequence()) + sequence(revokedFor("\x01")),
		"no serial":                 entry(utcTime),
		"a serial too long to keep": entry(element(asn1.INTEGER, strings.Repeat("\x01", 256)), utcTime),
		"an entry with a bad date":  entry(serialSeven, "\x17\x0d241301120000Z"),
		"data after an entry":       entry(serialSeven, utcTime, null),
		"an extension of no value":  entry(serialSeven, utcTime, sequence(sequence("\x06\x01\x2a"))),
		"a reason of another type":  entry(serialSeven, utcTime, sequence(extension(oidReasonCode, null))),
		"a scope of another type":   point(null),
		"data after the scope":      point(sequence() + null),
		"a scope cut short":         point(sequence("\x82\x01")),
		"an unknown limit of scope": point(sequence("\x86\x01\xff")),
	} {
		if _, err := ParseCRL([]byte(signed(t, ca, fields))); !errors.Is(err, errMalformedCRL) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := ParseCRL(make([]byte, MaxCRLSize+1)); err == nil || !strings.Contains(err.Error(), "larger than") {
		t.Errorf("too large: %v", err)
	}
}

func TestOddCRLEntriesNeverSoftenARevocation(t *testing.T) {
	ca := testca.Root(t, "Test CA")
	hold, lost := revokedFor("\x06"), revokedFor("\x01")
	for name, entries := range map[string]string{
		"a hold before it":                   hold + lost,
		"a hold after it":                    lost + hold,
		"a removal after it":                 lost + revokedFor("\x08"),
		"a reason whose low byte is hold":    revokedFor("\x01\x06"),
		"a reason whose low byte is removal": revokedFor("\x01\x08"),
		"a negative reason":                  revokedFor("\xff\x08"),
	} {
		list := mustParse(t, []byte(signed(t, ca, crlHead(ca), utcTime, sequence(entries))))
		if r := list.index.find([]byte{7}); !r.final() {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

func TestAKeyOfAnotherKindSignsNoCRL(t *testing.T) {
	_, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	list := mustParse(t, testca.Root(t, "Test CA").CRL(writtenAt, writtenAt))
	if list.SignedBy(testca.Root(t, "Test CA", testca.Key(key)).Certificate) || list.SignedBy(&x509.Certificate{RawSubject: list.RawIssuer()}) {
		t.Error("a signature that was not verified counts")
	}
}

// replies writes OCSP replies that a CA signs about its serial 7.
type replies struct {
	t  *testing.T
	ca *testca.Cert
}

const (
	statusGood = "\x80\x00"
	basicType  = "\x06\x09\x2b\x06\x01\x05\x05\x07\x30\x01\x01"
)

func statusRevoked(code string) string {
	return element(0xa1, longTime, element(0xa0, element(asn1.ENUM, code)))
}

// data returns the fields of a ResponseData with an answer for each status.
func (r replies) data(statuses ...string) string {
	name, key, err := issuerHashes(r.ca.Certificate, certIDHashes["1.3.14.3.2.26"])
	if err != nil {
		r.t.Fatal(err)
	}
	id := sequence(sequence("\x06\x05\x2b\x0e\x03\x02\x1a"), element(asn1.OCTET_STRING, string(name)), element(asn1.OCTET_STRING, string(key)), serialSeven)
	var answers []string
	for _, status := range statuses {
		answers = append(answers, sequence(id, status, longTime))
	}
	return element(0xa1, string(r.ca.RawSubject)) + longTime + sequence(answers...)
}

func (r replies) verify(kind, body string) (*answer, error) {
	reply := sequence("\x0a\x01\x00", element(0xa0, sequence(kind, element(asn1.OCTET_STRING, body))))
	return verifyReply([]byte(reply), &subject{issuer: r.ca.Certificate, serial: []byte{7}}, writtenAt)
}

func TestASignedReplyThatIsNotUnderstoodProvesNothing(t *testing.T) {
	r := replies{t, testca.Root(t, "Test CA")}
	good := r.data(statusGood)
	extended := func(critical string) string {
		return signed(t, r.ca, good, element(0xa1, sequence(sequence("\x06\x01\x2a", critical, "\x04\x00"))))
	}
	for name, c := range map[string]struct {
		kind, body string
		want       error
	}{
		"sound":                   {basicType, extended(""), nil},
		"a critical extension":    {basicType, extended("\x01\x01\xff"), errCritical},
		"another type of reply":   {"\x06\x01\x2a", signed(t, r.ca, good), errMalformedReply},
		"version 2":               {basicType, signed(t, r.ca, "\xa0\x03\x02\x01\x01", good), errMalformedReply},
		"data after it":           {basicType, signed(t, r.ca, good) + null, errMalformedReply},
		"no body":                 {basicType, "", errMalformedReply},
		"good in another class":   {basicType, signed(t, r.ca, r.data("\x40\x00")), errMalformedReply},
		"revoked with no date":    {basicType, signed(t, r.ca, r.data("\xa1\x00")), errMalformedReply},
		"an unreadable algorithm": {basicType, strings.Replace(signed(t, r.ca, good), ecdsaSHA256, "\x31"+ecdsaSHA256[1:], 1), errAlgorithm},
	} {
		if _, err := r.verify(c.kind, c.body); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestOfTwoAnswersInOneReplyTheGraverCounts(t *testing.T) {
	r := replies{t, testca.Root(t, "Test CA")}
	hold, lost := statusRevoked("\x06"), statusRevoked("\x01")
	for _, c := range []struct {
		statuses []string
		want     reason
	}{{[]string{statusGood, lost}, 1}, {[]string{statusGood, hold}, reasonHold}, {[]string{hold, lost}, 1}} {
		for range 2 {
			slices.Reverse(c.statuses)
			if a, err := r.verify(basicType, signed(t, r.ca, r.data(c.statuses...))); err != nil || a.revoked == nil || a.revoked.reason != c.want {
				t.Errorf("%x: %+v, %v", c.statuses, a, err)
			}
		}
	}
}
