package pki

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"testing"

	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

func organisation(tag der.Tag, name string) []byte {
	pair := testca.Element(der.SEQUENCE, []byte{6, 3, 0x55, 4, 10}, testca.Element(tag, []byte(name)))
	return testca.Element(0xa4, testca.Element(der.SEQUENCE, testca.Element(der.SET, pair)))
}

func TestNameConstraintsBindWhetherCriticalOrNot(t *testing.T) {
	text := func(tag der.Tag, s string) []byte { return testca.Element(tag, []byte(s)) }
	agency, other := organisation(der.PrintableString, "AN  AGENCY "), organisation(der.UTF8String, "Other")
	uuid := testca.URI("urn:uuid:94e28c68-84db-44db-8a0e-f502d6689b14")
	permit, exclude := testca.Permit, testca.Exclude
	for name, c := range map[string]struct {
		constrain func(bool, ...[]byte) testca.Option
		base, alt []byte
		reason    string
	}{
		"card names under a directoryName": {permit, agency, uuid, ""},
		"subject outside":                  {permit, other, uuid, "directoryName is not permitted"},
		"part of a value":                  {permit, organisation(der.UTF8String, "An"), uuid, "not permitted"},
		"subject excluded":                 {exclude, agency, uuid, "directoryName is excluded"},
		"alternative name outside":         {permit, agency, other, "not permitted"},
		"excluded name in UTF-16":          {exclude, other, organisation(30, "\x00O\x00t\x00h\x00e\x00r"), "excluded"},
		"excluded name in disguise":        {exclude, other, organisation(der.UTF8String, "Ｏth\u200ber"), "excluded"},
		"excluded name in pieces":          {exclude, other, organisation(0x2c, "\x0c\x05Other"), "cannot be compared"},
		"UPN under a UPN constraint":       {permit, testca.UPN("@mil"), testca.UPN("1@mil"), "otherName cannot be compared"},
		"no UPN under a UPN constraint":    {permit, testca.UPN("@mil"), testca.OtherName(asn1.ObjectIdentifier{1, 2}, []byte{5, 0}), ""},
		"UUID under a URI constraint":      {permit, testca.URI(".example.com"), uuid, "URI cannot be compared"},
		"registeredID":                     {exclude, text(0x88, "\x2a"), text(0x88, "\x2b"), "cannot be compared"},
		"wildcard":                         {exclude, text(0x82, "a.example.com"), text(0x82, "*.example.com"), "cannot be compared"},
		"the mailbox":                      {permit, text(0x81, "a@example.com"), text(0x81, "a@EXAMPLE.com"), ""},
		"another mailbox":                  {permit, text(0x81, "a@example.com"), text(0x81, "b@example.com"), "email is not permitted"},
		"the mailbox on another host":      {permit, text(0x81, "a@example.com"), text(0x81, "a@b.example.com"), "email is not permitted"},
		"excluded mailbox in quotes":       {exclude, text(0x81, "a@example.com"), text(0x81, `"a"@example.com`), "cannot be compared"},
		"excluded mailbox with a dot":      {exclude, text(0x81, "a@example.com"), text(0x81, "a@example.com."), "cannot be compared"},
		"address inside":                   {permit, text(0x87, "\x0a\x00\x00\x00\xff\x00\x00\x00"), text(0x87, "\x0a\x01\x02\x03"), ""},
		"address outside":                  {permit, text(0x87, "\x0a\x00\x00\x00\xff\x00\x00\x00"), text(0x87, "\x0b\x01\x02\x03"), "not permitted"},
		"a maximum depth":                  {permit, append(agency[:len(agency):len(agency)], 0x81, 1, 1), uuid, "cannot be read"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, critical := range []bool{true, false} {
				root := testca.Root(t, "Root")
				ca := root.CA("CA", c.constrain(critical, c.base))
				leaf := ca.Leaf(holder, testca.AltNames(c.alt), func(c *testca.Cert) { c.Subject.Organization = []string{"An Agency"} })
				expect(t, judge(leaf, root, ca), protocol.CodeCertificateUntrusted, c.reason)
				expect(t, judge(leaf, ca), protocol.CodeCertificateUntrusted, c.reason)
			}
		})
	}
}

func FuzzNameConstraints(f *testing.F) {
	name := organisation(der.UTF8String, "Agency")
	f.Add(testca.Element(der.SEQUENCE, testca.Element(0xa0, testca.Element(der.SEQUENCE, name))), testca.Element(der.SEQUENCE, name, testca.UPN("1@mil")))
	f.Fuzz(func(t *testing.T, value, names []byte) {
		cert := &x509.Certificate{Extensions: []pkix.Extension{{Id: oidSubjectAltName, Value: names}}}
		limits, _ := parseConstraints(value)
		limits.fault(cert)
		// Whatever a name is, excluding it must refuse it.
		if own, _ := altNames(cert); len(own) > 0 && own[0].form == formDirectory && (constraints{excluded: own}).fault(cert) == "" {
			t.Error("a name escaped its own exclusion")
		}
	})
}
