package identity

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/keybridge/protocol"
)

func TestAGeneratedRequestReadsBackAndNoChangeToItPasses(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	text := func() string {
		runes := make([]rune, 1+random.IntN(20))
		for i := range runes {
			runes[i] = random.Int32N([]int32{0x80, 0xd800}[random.IntN(2)])
		}
		return string(runes)
	}
	keys, stranger := []Signer{newSigner()}, newSigner()
	for range 2 {
		keys = append(keys, keys[len(keys)-1].rotated())
	}
	for n := range 60 {
		at := random.IntN(len(keys))
		pinned := keys[random.IntN(at+1)].fingerprint()
		want := Request{Purpose: []Purpose{Enrol, SignIn, Sign}[random.IntN(3)], Challenge: []byte(text()), RPID: text()}
		want.Audience = []string{text(), text()}
		if random.IntN(2) == 0 {
			want.User = &protocol.UserEntity{ID: []byte(text()), Name: text(), DisplayName: text()}
		}
		signed := must(keys[at].Sign(RequestType, want))
		var got Request
		if by, err := Verify(signed, RequestType, pinned, &got); err != nil || by != keys[at].fingerprint() || !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d, case %d: %+v came back as %+v, %v", seed, n, want, got, err)
		}
		changes := map[string]string{"cut short": signed[:random.IntN(len(signed))], "another type": must(keys[at].Sign(endorsementType, want))}
		parts := strings.Split(signed, ".")
		for i, part := range parts {
			raw, changed := must(base64.RawURLEncoding.DecodeString(part)), slices.Clone(parts)
			raw[random.IntN(len(raw))] ^= 1 << random.IntN(8)
			changed[i] = base64.RawURLEncoding.EncodeToString(raw)
			changes[fmt.Sprint("a bit of part ", i)] = strings.Join(changed, ".")
		}
		for name, changed := range changes {
			if _, err := Verify(changed, RequestType, pinned, new(Request)); err == nil {
				t.Fatalf("seed %d, case %d: %s passed: %s", seed, n, name, changed)
			}
		}
		stranger.Chain = append(slices.Clone(keys[at].Chain), must(Endorse(stranger.Key, &stranger.Key.PublicKey)))
		if _, err := Verify(must(stranger.Sign(RequestType, want)), RequestType, pinned, new(Request)); !errors.Is(err, ErrForeign) {
			t.Fatalf("seed %d, case %d: a key that endorsed itself gave %v", seed, n, err)
		}
	}
}
