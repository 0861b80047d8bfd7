package backup

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// FuzzEnvelope splices a real file, since no fuzzer could arrive at one.
func FuzzEnvelope(f *testing.F) {
	key, plain := Key{make([]byte, keySize)}, bytes.Repeat([]byte("row"), chunkSize/2)
	whole := encrypted(key, plain)
	f.Add(uint32(0), uint32(0), []byte{})
	f.Add(uint32(len(magic)), uint32(1), []byte{2})
	f.Add(uint32(headerSize), uint32(chunkSize+tagSize), []byte{})
	f.Add(uint32(headerSize+chunkSize+tagSize), uint32(chunkSize), []byte{})
	f.Add(uint32(len(whole)), uint32(0), []byte{0})
	f.Fuzz(func(t *testing.T, at, cut uint32, insert []byte) {
		start := int(at) % (len(whole) + 1)
		file := slices.Concat(whole[:start], insert, whole[min(len(whole), start+int(cut)):])
		got, err := decrypted(key, file)
		if bytes.Equal(file, whole) != (err == nil) || !bytes.HasPrefix(plain, got) || err == nil && len(got) != len(plain) {
			t.Errorf("read %d bytes of %d, %v", len(got), len(plain), err)
		}
	})
}

func FuzzKeyFile(f *testing.F) {
	key := Key{bytes.Repeat([]byte{0xab}, keySize)}
	line := fmt.Sprintf("%s%x-%s\n", keyPrefix, key.secret, key.ID())
	f.Add(line)
	f.Add("\ufeff" + strings.ToUpper(line) + "\r\n")
	f.Add(strings.Replace(line, "abab", "abba", 1))
	path := filepath.Join(f.TempDir(), "key")
	f.Fuzz(func(t *testing.T, text string) {
		ok(os.WriteFile(path, []byte(text), 0o600))
		if got, err := ReadKey(path); err == nil && !bytes.Equal(got.secret, key.secret) || err != nil && strings.Contains(err.Error(), "abab") {
			t.Errorf("got %x, %v", got.secret, err)
		}
	})
}
