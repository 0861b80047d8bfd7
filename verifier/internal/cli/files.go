package cli

import (
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"example.com/keybridge/verifier/internal/bundle"
	"example.com/keybridge/verifier/internal/textfile"
)

// maxFile leaves room for the largest CRL, as PEM.
const maxFile = 256 << 20

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if len(data) > maxFile {
		return nil, fmt.Errorf("%s is larger than %d MiB; check that it is the right file", path, maxFile>>20)
	}
	return data, err
}

// readText also takes what Windows tools write; see [textfile.Decode].
func readText(path string) ([]byte, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	text, assumed, err := textfile.DecodeAs(data, "")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if assumed {
		fmt.Fprintf(os.Stderr, "%s is not UTF-8, so it was read as Windows-1252. If accents come out wrong, save it as UTF-8.\n", path)
	}
	return []byte(text), nil
}

func readJSON(path string, into any) error {
	data, err := readText(path)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, into); err != nil {
		return fmt.Errorf("%s is not the JSON that this command reads: %w", path, err)
	}
	return nil
}

// readCertificates returns at least one certificate.
func readCertificates(path string) ([]*x509.Certificate, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	b, err := bundle.Read(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(b.Certificates) == 0 {
		return nil, fmt.Errorf("%s holds no certificate; a CRL goes to `trust add`", path)
	}
	return b.Certificates, nil
}
