package server

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
)

func TestMetadataIsCheckedRefreshedAndWarnedOf(t *testing.T) {
	f := newFirm(t, "")
	f.stop() // its own sweep would race ours
	warns := func(f firm, want string) {
		f.Helper()
		if got := strings.Join(must(f.in.Federation.Examine(f.Context())).Warnings, " "); !strings.Contains(got, want) || want == "" && got != "" {
			f.Errorf("want %q, got %q", want, got)
		}
	}
	plain := metadata(nil, "")
	f.subtest("it describes one application, under a root", func(f firm) {
		root := testca.Root(f.T, "Payroll Root")
		issued := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{NotAfter: root.NotAfter}, root.Certificate, payrollKey().Public(), root.Key))
		short := &rsa.PublicKey{N: new(big.Int).Rsh(payrollKey().N, 1), E: payrollKey().E}
		weak := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{NotAfter: root.NotAfter}, root.Certificate, short, root.Key))
		leaf := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issued}))
		descriptor := plain[strings.Index(plain, "<SPSSODescriptor"):strings.Index(plain, "</EntityDescriptor>")]
		const keyless = `<KeyDescriptor%s><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>k</KeyName></KeyInfo></KeyDescriptor>`
		keyed := func(use string, der []byte) string {
			certificate := "<X509Data><X509Certificate>" + base64.StdEncoding.EncodeToString(der) + "</X509Certificate></X509Data>"
			return metadata(nil, strings.Replace(fmt.Sprintf(keyless, use), "<KeyName>k</KeyName>", certificate, 1))
		}
		if root.PublicKeyAlgorithm != x509.ECDSA {
			f.Fatal("the root must stand for a key that cannot encrypt")
		}
		for _, c := range [][2]string{
			{keyed("", root.Raw)}, {keyed("", weak)}, {keyed(` use="Encryption"`, issued)},
			{metadata(nil, fmt.Sprintf(keyless, ` use="encryption"`))}, {metadata(nil, fmt.Sprintf(keyless, ""))},
			{strings.Replace(plain, payroll+"/metadata", "", 1)}, {strings.Replace(plain, "/metadata", "/&#10;", 1)},
			{strings.Replace(plain, descriptor, descriptor+descriptor, 1)}, {strings.Replace(plain, descriptor, "", 1)}, {plain, leaf}, {plain, "no PEM"},
		} {
			p := partner.New("payroll", partner.SAML)
			p.Metadata, p.CA = c[0], c[1]
			f.refuses(failure(f.in.Partners.Save(f.Context(), "", p)), protocol.CodeBadRequest)
		}
	})
	f.subtest("a linked copy is fetched daily, and kept if that fails", func(f firm) {
		status, document := http.StatusOK, plain
		host := f.listener(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			fmt.Fprint(w, document)
		})
		f.registers("payroll", partner.SAML, "metadata-url", host.URL)
		sweeps := func(after time.Duration, code int, served, kept, stale string) {
			f.Helper()
			host.mu.Lock()
			status, document = code, served
			host.mu.Unlock()
			f.pass(after)
			if got := strings.Join(must(f.in.Partners.Sweep(f.Context())), " "); got != stale || f.partner("payroll").Metadata != kept {
				f.Errorf("stale: %q, with %s", got, f.partner("payroll").Metadata)
			}
		}
		moved := strings.Replace(plain, "/acs", "/new", 1)
		sweeps(day-time.Microsecond, http.StatusOK, moved, plain, "")
		sweeps(time.Microsecond, http.StatusOK, moved, moved, "")
		sweeps(26*time.Hour, http.StatusNotFound, plain, moved, "payroll")
		warns(f, "")
		sweeps(time.Microsecond, http.StatusOK, strings.Replace(plain, "/metadata", "/other", 1), moved, "payroll")
		warns(f, "metadata of payroll could not be fetched")
		sweeps(0, http.StatusOK, plain, plain, "")
		warns(f, "")
		f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("payroll")))
		sweeps(day, http.StatusOK, moved, plain, "")
	})
	f.subtest("what ends soon or lives too long is warned of", func(f firm) {
		own := strings.NewReplacer("payroll.", "ledger.")
		f.registers("ledger", partner.SAML, "metadata", own.Replace(metadata(selfSigned(400*day), "")))
		warns(f, "certificate of ledger lives longer than a year")
		until := f.in.Tax.Now().Add(46 * day).Format(time.RFC3339)
		f.saves(f.partner("ledger"), "metadata", strings.Replace(own.Replace(plain), "entityID=", `validUntil="`+until+`" entityID=`, 1))
		warns(f, "")
		f.pass(day)
		warns(f, "metadata of ledger ends on "+until[:10])
		_, undeclared, _ := strings.Cut(plain, "?>")
		later := strings.Replace(own.Replace(undeclared), "entityID=", `validUntil="2999-01-01T00:00:00Z" entityID=`, 1)
		for _, document := range []string{
			`<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" validUntil="` + until + `">` + later + `</EntitiesDescriptor>`,
			strings.Replace(later, "<SPSSODescriptor", `<SPSSODescriptor validUntil="`+until+`"`, 1),
		} {
			f.saves(f.partner("ledger"), "metadata", document)
			warns(f, "metadata of ledger ends on "+until[:10])
		}
		f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("ledger")))

		ours := must(f.in.Keys.Certified(f.Context()))[0].Certificate
		f.pass(ours.NotAfter.Sub(f.in.Tax.Now()) - 45*day - time.Microsecond)
		warns(f, "")
		f.pass(time.Microsecond)
		warns(f, "has no successor")
	})
}
