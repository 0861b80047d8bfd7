package cli

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/keybridge/internal/wire/identity"
	"example.com/keybridge/verifier/internal/datadir"
	"example.com/keybridge/verifier/internal/evidence"
	"example.com/keybridge/verifier/internal/signing"
)

// evidenceCheck is the flags of `evidence verify`.
type evidenceCheck struct {
	*program
	document, documentHash string
	fingerprints           []string
}

func (p *program) evidenceCommand() *cobra.Command {
	c := &evidenceCheck{program: p}
	verify := &cobra.Command{
		Use: "verify FILE", Short: "Check the evidence of a signature, offline", Args: cobra.ExactArgs(1), RunE: action(c.run),
		Example: "  keybridge-verifier evidence verify evidence.json --document return.xml --fingerprint FINGERPRINT",
	}
	flags := verify.Flags()
	flags.StringVar(&c.document, "document", "", "the `FILE` that was signed")
	flags.StringVar(&c.documentHash, "document-sha256", "", "its SHA-256 in `HEX`, instead of --document")
	flags.StringArrayVar(&c.fingerprints, "fingerprint", nil, "`FINGERPRINT` of the verifier's identity key, instead of --data (may repeat)")
	return group("evidence", "Work with the evidence of signatures", verify)
}

func (c *evidenceCheck) run(ctx context.Context, args []string) error {
	hash, err := c.hash()
	if err != nil {
		return err
	}
	trust, err := c.trust(ctx)
	if err != nil {
		return err
	}
	file, err := readText(args[0])
	if err != nil {
		return err
	}
	v, err := evidence.Verify(file, hash, trust)
	if err != nil {
		return fmt.Errorf("%s is NOT valid: %w", args[0], err)
	}
	return printEvidence(v)
}

func (c *evidenceCheck) hash() ([]byte, error) {
	if (c.document == "") == (c.documentHash == "") {
		return nil, wrongCall("Evidence is checked against one document.", "Give either --document FILE or --document-sha256 HEX.")
	}
	if c.document == "" {
		hash, err := hex.DecodeString(strings.TrimSpace(c.documentHash))
		if err != nil || len(hash) != sha256.Size {
			return nil, wrongCall("The document's hash is not 64 hexadecimal digits.", "Give it as sha256sum or Get-FileHash prints it.")
		}
		return hash, nil
	}
	f, err := os.Open(c.document)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, f)
	return hash.Sum(nil), err
}

func (c *evidenceCheck) trust(ctx context.Context) (trust evidence.Trust, err error) {
	if (c.data.Dir == "") == (len(c.fingerprints) == 0) {
		return trust, wrongCall("Evidence is checked against one verifier that you trust.",
			"Give either --fingerprint, as its operator reads it from `keys list`, or its --data DIR.")
	}
	for _, text := range c.fingerprints {
		pin, err := identity.ParseFingerprint(text)
		if err != nil {
			return trust, wrongCall("The fingerprint is unusable:", err.Error())
		}
		trust.Pins = append(trust.Pins, pin)
	}
	if c.data.Dir == "" {
		return trust, nil
	}
	if !datadir.Exists(c.data.Dir) {
		return trust, wrongCall(c.data.Dir+" is not a verifier's data folder.", "Check the path, or give --fingerprint instead.")
	}
	s, err := openData(ctx, c.data)
	if err != nil {
		return trust, err
	}
	defer s.Store.Close()
	set, err := s.Keys.Read(ctx, signing.Identity)
	for _, g := range set.Generations {
		trust.Keys = append(trust.Keys, g.Fingerprint)
	}
	return trust, err
}

func printEvidence(v evidence.Verified) error {
	rows := [][]string{{"Evidence", "valid"}}
	if v.Virtual {
		rows = append(rows, []string{"Device", "VIRTUAL: a simulated device signed, not hardware"})
	}
	// Every line has the label, so that a statement cannot pass for another row.
	for line := range strings.SplitSeq(v.Statement, "\n") {
		rows = append(rows, []string{"Statement", line})
	}
	rows = append(rows, []string{"Document", "SHA-256 " + v.DocumentSHA256}, []string{"Signed by", v.Username}, []string{"User ID", v.UserID})
	if v.CardHolder != "" {
		rows = append(rows, []string{"Card holder", v.CardHolder})
	}
	return printTable(append(rows,
		[]string{"Signed at", v.SignedAt.Format(time.RFC3339)}, []string{"Level", v.Reason},
		[]string{"Origin", v.Origin}, []string{"Verifier key", string(v.Signer)}))
}
