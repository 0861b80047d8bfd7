package card

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"strings"
	"testing"

	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/verifier/internal/pki"
)

func TestICAMCardIsIdentified(t *testing.T) {
	got, err := Identify(vectors(t, "icam/card46-9a.crt")[0])
	want := Holder{
		Name: "ICAM Test Card PIV Auth SP 800-73-4", UPN: "0257000046@gsa.gov",
		FASCN: "4700-0257-000046-1-1-0257000046-1-9999-1", UUID: "94e28c68-84db-44db-8a0e-f502d6689b14",
	}
	if err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestDoubtfulIdentifiersGiveNoValue(t *testing.T) {
	const cac, upn = "CARDHOLDER.TEST.1234567890", "1234567890197004@mil"
	root := testca.Root(t, "Root")
	for _, c := range []struct {
		want  Holder
		names [][]byte
	}{
		{Holder{Name: cac, UPN: upn, EDIPI: "1234567890"}, [][]byte{testca.UPN(upn), testca.UPN(upn)}},
		{Holder{Name: cac, UPN: "1111111111@mil"}, [][]byte{testca.UPN("1111111111@mil")}},
		{Holder{Name: "A.12345678901"}, [][]byte{testca.UPN("a@example.com"), testca.UPN("b@example.com")}},
		{Holder{Name: "A"}, [][]byte{testca.UPN("a\x00@example.com")}},
		{Holder{Name: "A"}, [][]byte{testca.URI("urn:uuid:1")}},
		{Holder{Name: "A", FASCN: "0102"}, [][]byte{testca.OtherName(oidFASCN, testca.Element(der.OCTET_STRING, []byte{1, 2}))}},
		// Good parity, and no separators.
		{Holder{Name: "A", FASCN: strings.Repeat("ff", 25)}, [][]byte{testca.OtherName(oidFASCN, testca.Element(der.OCTET_STRING, bytes.Repeat([]byte{0xff}, 25)))}},
	} {
		if got, err := Identify(root.Leaf(c.want.Name, testca.AltNames(c.names...)).Certificate); err != nil || got != c.want {
			t.Errorf("got %+v, %v; want %+v", got, err, c.want)
		}
	}
}

func FuzzIdentify(f *testing.F) {
	f.Add(testca.Element(der.SEQUENCE, testca.UPN("1234567890@mil"), testca.OtherName(oidFASCN, testca.Element(der.OCTET_STRING, make([]byte, 25)))))
	f.Fuzz(func(t *testing.T, names []byte) {
		h, _ := Identify(&x509.Certificate{Extensions: []pkix.Extension{{Id: oidSubjectAltName, Value: names}}})
		if text := h.UPN + h.EDIPI + h.FASCN; pki.Printable(text) != text {
			t.Errorf("unprintable: %+v", h)
		}
	})
}
