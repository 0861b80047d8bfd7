package bundle

import (
	"archive/zip"
	"bytes"
	"encoding/pem"
	"strings"
	"testing"

	der "golang.org/x/crypto/cryptobyte/asn1"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

func TestOneDamagedPartRefusesTheWholeFile(t *testing.T) {
	root := testca.Root(t, "Root")
	cert := string(root.Raw)
	wrap := func(tag der.Tag, content string) string { return string(testca.Element(tag, []byte(content))) }
	pkcs7 := func(content string) string {
		return wrap(tagSequence, wrap(tagOID, oidSignedData)+wrap(tagZero, content))
	}
	const head, noSigners = "\x02\x01\x01\x31\x00\x30\x00", "\x31\x00"
	holding := func(sets string) string { return pkcs7(wrap(tagSequence, head+sets+noSigners)) }
	block := func(label, content string) string {
		return string(root.PEM()) + string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: []byte(content)}))
	}
	if b, err := Read([]byte(holding(wrap(tagZero, cert)))); err != nil || len(b.Certificates) != 1 {
		t.Fatalf("a sound bundle: %v", err)
	}
	for name, c := range map[string]struct{ data, reason string }{
		"one stray byte":             {cert + "\x30", cutShort},
		"a length cut short":         {cert + "\x30\x82\x01", cutShort},
		"a length that overflows":    {cert + "\x30\x88" + strings.Repeat("\xff", 8), cutShort},
		"no end of contents":         {cert + "\x30\x80\x05\x00", cutShort},
		"an endless primitive":       {cert + "\x30\x80\x04\x80\x00\x00\x00\x00", cutShort},
		"a tag of several bytes":     {cert + "\x30\x02\x1f\x00", cutShort},
		"deep nesting":               {strings.Repeat("\x30\x80", maxDepth+2) + strings.Repeat("\x00\x00", maxDepth+2), cutShort},
		"a field cut short":          {cert + "\x30\x02\x05\x01", cutShort},
		"too many fields":            {cert + wrap(tagSequence, strings.Repeat("\x05\x00", 13)), cutShort},
		"an unknown object":          {cert + "\x30\x02\x05\x00", "unknown data follows"},
		"empty PKCS#7":               {pkcs7(""), cutShort},
		"PKCS#7 without its head":    {pkcs7(wrap(tagSequence, noSigners)), cutShort},
		"PKCS#7 without its end":     {pkcs7(wrap(tagSequence, head+wrap(tagZero, cert))), cutShort},
		"PKCS#7 with an unknown set": {holding(wrap(0xa2, cert)), cutShort},
		"PKCS#7 entry cut short":     {holding(wrap(tagZero, cert+"\x30\x05")), cutShort},
		"PKCS#7 entry of other kind": {holding(wrap(tagZero, cert+"\x30\x00")), "neither a certificate nor a CRL"},
		"a false label":              {block("X509 CRL", "text"), "what its label says"},
		"trusted, cut short":         {block("TRUSTED CERTIFICATE", cert[:99]), cutShort},
		"trust settings cut short":   {block("TRUSTED CERTIFICATE", cert+"\x30\x05\xa0\x03"), cutShort},
		"a rejection cut short":      {block("TRUSTED CERTIFICATE", cert+"\x30\x02\xa0\x03"), cutShort},
	} {
		b, err := Read([]byte(c.data))
		if protocol.CodeOf(err) != protocol.CodeCertificateMalformed || !strings.Contains(err.Error(), c.reason) || len(b.Certificates) > 0 {
			t.Errorf("%s: %d certificates, %v", name, len(b.Certificates), err)
		}
	}
}

func TestFoldersAndMacOSTwinsInAZipAreIgnored(t *testing.T) {
	var data bytes.Buffer
	w := zip.NewWriter(&data)
	for name, content := range map[string][]byte{"ca/": nil, "ca/a.cer": testca.Root(t, "Root").Raw, "__MACOSX/ca/._a.cer": {0, 5, 0x16, 7}} {
		member, err := w.Create(name)
		if err == nil {
			_, err = member.Write(content)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	if b, err := Read(data.Bytes()); err != nil || len(b.Certificates) != 1 || len(b.Skipped) > 0 {
		t.Errorf("%d certificates, skipped %q, %v", len(b.Certificates), b.Skipped, err)
	}
}
