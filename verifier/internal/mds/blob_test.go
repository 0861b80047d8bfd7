package mds

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-webauthn/webauthn/metadata"
	"golang.org/x/text/encoding/unicode"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/rig/mdsblob"
	"example.com/keybridge/internal/rig/testca"
)

const aaguid = "0a0b0c0d-0000-4000-8000-000000000001"

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestSpecificationsExampleIsRead(t *testing.T) {
	dir := must(exec.CommandContext(t.Context(), rig.Program(t, "go"), "list", "-m", "-f", "{{.Dir}}", "github.com/go-webauthn/webauthn").Output())
	source := must(os.ReadFile(filepath.Join(strings.TrimSpace(string(dir)), "metadata", "metadata_test.go")))
	blob := regexp.MustCompile(`exampleMetadataBLOB = "([^"]+)"`).FindSubmatch(source)[1]
	m, err := Parse(blob, []*x509.Certificate{must(parseCertificate(metadata.ExampleMDSRoot))}, now)
	if err != nil {
		t.Fatal(err)
	}
	model := m.ByAAGUID("0132d110-bf4e-4208-a403-ab4f5f12efe5")
	if m.Number() != 15 || m.Len() != 1 || m.Damaged() != 0 || model == nil || len(model.Roots) != 1 || !strings.Contains(model.Name, "Sample") {
		t.Errorf("%+v, %+v", m, model)
	}
}

func TestBLOBIsReadHoweverItWasSaved(t *testing.T) {
	s := mdsblob.New(t)
	blob := s.BLOB(7, mdsblob.Entry{Name: "Key\x1b\u202e\n One", AAGUID: aaguid})
	for name, saved := range map[string][]byte{
		"plain":   blob,
		"BOM":     slices.Concat([]byte("\ufeff \r\n"), blob, []byte("\t\r\n")),
		"wrapped": bytes.Join(slices.Collect(slices.Chunk(blob, 76)), []byte("\r\n")),
		"UTF-16":  must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(blob)),
	} {
		before := bytes.Clone(saved)
		for _, m := range []*Metadata{must(Parse(saved, s.Roots(), now)), must(Load(saved))} {
			if m.Number() != 7 || m.Len() != 1 || m.NextUpdate().Format(time.DateOnly) != mdsblob.NextUpdate || m.ByAAGUID(strings.ToUpper(aaguid)).Name != "Key One" {
				t.Errorf("%s: %+v", name, m)
			}
		}
		if !Looks(saved) || !bytes.Equal(saved, before) {
			t.Errorf("%s: not recognised, or changed", name)
		}
	}
	for _, other := range [][]byte{nil, s.Root.Raw, s.Root.PEM(), []byte("a.b.c")} {
		if Looks(other) {
			t.Errorf("%.20q looks like a BLOB", other)
		}
	}
}

func TestBadBLOBIsRefusedWithItsReason(t *testing.T) {
	s := mdsblob.New(t)
	good := s.BLOB(1)
	withHeader := func(name string, value any) []byte {
		changed := *s
		changed.Header = map[string]any{name: value}
		return changed.BLOB(1)
	}
	chain := func(cert *testca.Cert) []byte { return withHeader("x5c", [][]byte{cert.Raw}) }
	parts := bytes.Split(good, []byte("."))
	parts[1] = bytes.Split(s.BLOB(2), []byte("."))[1]
	for name, c := range map[string]struct {
		blob   []byte
		reason string
	}{
		"a web page":      {[]byte("<html>Too many requests</html>"), "not a whole"},
		"cut short":       {good[:len(good)-100], "not a whole"},
		"no alg":          {withHeader("alg", ""), "not a whole"},
		"a fourth part":   {slices.Concat(good, []byte(".AAAA")), "not a whole"},
		"too large":       {make([]byte, MaxBytes+1), "larger"},
		"altered":         {bytes.Join(parts, []byte(".")), "does not verify"},
		"another's key":   {chain(s.Root.Leaf("Other")), "does not verify"},
		"another root":    {mdsblob.New(t).BLOB(1), "not trusted"},
		"expired signer":  {chain(s.Root.Leaf("Old", testca.Key(s.Signer.Key), testca.Valid(now.AddDate(-2, 0, 0), now.AddDate(-1, 0, 0)))), "expired"},
		"weak signer":     {chain(s.Root.Leaf("Weak", testca.Key(must(rsa.GenerateKey(rand.Reader, 1024))))), "2048"},
		"alg none":        {withHeader("alg", "none"), "algorithm"},
		"alg HS256":       {withHeader("alg", "HS256"), "algorithm"},
		"x5u":             {withHeader("x5u", "https://signer.invalid/"), "x5u"},
		"crit":            {withHeader("crit", []string{"b64"}), "crit"},
		"no x5c":          {withHeader("x5c", nil), "1 to 8"},
		"long x5c":        {withHeader("x5c", slices.Repeat([][]byte{s.Signer.Raw}, 9)), "1 to 8"},
		"odd x5c":         {withHeader("x5c", []string{"AAAA"}), "cannot be read"},
		"no number":       {s.Sign(map[string]any{"entries": []any{}}), "not a whole"},
		"no entries":      {s.Sign(map[string]any{"no": 1}), "not a whole"},
		"foreign entries": {s.Sign(map[string]any{"no": 1, "entries": []any{1}}), "none of"},
	} {
		if _, err := Parse(c.blob, s.Roots(), now); err == nil || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := Parse(good, nil, now); err == nil || !strings.Contains(err.Error(), "not trusted") {
		t.Errorf("under the default root: %v", err)
	}
}

func TestOtherCustomersOfThePublicCACannotSign(t *testing.T) {
	published := must(parseCertificate(metadata.ProductionMDSRoot))
	s := mdsblob.New(t)
	s.Root = testca.Root(t, "", func(c *testca.Cert) { c.Subject = published.Subject })
	ca := s.Root.CA("Test TLS CA")
	for _, name := range []string{signerName, "customer.example", "*.fidoalliance.org"} {
		s.Signer = ca.Leaf(signerName, func(c *testca.Cert) { c.DNSNames = []string{name} })
		s.Header = map[string]any{"x5c": [][]byte{s.Signer.Raw, ca.Raw}}
		if _, err := Parse(s.BLOB(1), s.Roots(), now); (err == nil) != (name == signerName) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzBLOB(f *testing.F) {
	s := mdsblob.New(f)
	blob := s.BLOB(1, mdsblob.Entry{AAGUID: aaguid, Roots: s.Roots(), Reports: []mdsblob.Report{{Status: KeyCompromise, Batch: s.Signer.Certificate}}})
	payload := must(base64.RawURLEncoding.AppendDecode(nil, bytes.Split(blob, []byte("."))[1]))
	f.Add(blob)
	f.Add(payload)
	roots := testca.List(testca.Root(f, "Signs Nothing"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Parse(data, roots, now); err == nil {
			t.Fatal("verified under a root that signed nothing")
		}
		if _, err := Load(data); err == nil && !Looks(data) {
			t.Fatal("loaded, but not recognised")
		}
		if m, err := readPayload(base64.RawURLEncoding.AppendEncode(nil, data)); err == nil && m.Number() < 0 {
			t.Fatal("negative number")
		}
	})
}
