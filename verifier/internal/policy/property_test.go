package policy

import (
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

func exactly(amount ref.Val, want *big.Rat) bool { return amount.(money).amount.Rat().Cmp(want) == 0 }

func TestGeneratedAmountsAgreeWithExactFractions(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	action := &Action{facts: map[string]*kind{"a": moneyKind, "b": moneyKind}}
	amount := func() (string, *big.Rat) {
		text := fmt.Sprint(random.Int64N(1e18) >> random.IntN(60))
		if places := random.IntN(9); places > 0 {
			text += fmt.Sprintf(".%08d", random.IntN(1e8))[:1+places]
		}
		exact, _ := new(big.Rat).SetString(text)
		return text, exact
	}
	for n := range 300 {
		first, x := amount()
		second, y := amount()
		got, err := action.Facts(fmt.Appendf(nil, `{"a":%s,"b":%q}`, first, second))
		if err != nil {
			t.Fatalf("seed %d, case %d: %s and %s: %v", seed, n, first, second, err)
		}
		a, b := got["a"].(money), got["b"]
		if !exactly(a, x) || !exactly(b, y) || a.Compare(b) != types.Int(x.Cmp(y)) || !exactly(a.Add(b), new(big.Rat).Add(x, y)) ||
			!exactly(a.Subtract(b), new(big.Rat).Sub(x, y)) || !exactly(a.Multiply(b), new(big.Rat).Mul(x, y)) {
			t.Fatalf("seed %d, case %d: %s and %s are not exact", seed, n, first, second)
		}
		for _, slip := range []string{"-" + first, "+" + first, first + "e2", "1," + first, "$" + first, first + "\n", strings.Repeat("1", 18) + first} {
			if _, ok := parseMoney(slip); ok {
				t.Fatalf("seed %d, case %d: took %q", seed, n, slip)
			}
		}
	}
}

func FuzzMoney(f *testing.F) {
	for _, seed := range []string{"1250.00", "007", "999999999999999999.99999999", "1e9", "-1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, ok := parseMoney(text)
		if !ok {
			return
		}
		if want, read := new(big.Rat).SetString(text); !read || strings.Trim(text, "0123456789.") != "" || want.Cmp(big.NewRat(1e18, 1)) >= 0 || !exactly(got, want) {
			t.Errorf("%q became %v", text, got.Value())
		}
	})
}

func FuzzFacts(f *testing.F) {
	const rest = `"bool":true,"int":7,"list":["a"],"string":"é","time":"2027-04-15T23:59:00Z"}`
	for _, start := range []string{`{"money":1250.10,`, `{"money":"1",`, `{"money":1,"money":2,`, `{`} {
		f.Add(start + rest)
	}
	action := &Action{facts: kinds}
	f.Fuzz(func(t *testing.T, object string) {
		// Facts arrive as a member of a body that has been decoded.
		if object == "" || !json.Valid([]byte(object)) {
			return
		}
		got, err := action.Facts(json.RawMessage(object))
		if err != nil {
			return
		}
		var want struct {
			Bool       bool
			Int, Money json.RawMessage
			List       []string
			String     string
		}
		if err := json.Unmarshal([]byte(object), &want); err != nil || len(got) != len(kinds) {
			t.Fatalf("took %v, where encoding/json says %v", got, err)
		}
		number := func(raw json.RawMessage) *big.Rat {
			text := string(raw)
			_ = json.Unmarshal(raw, &text) // a bare number stays as it is
			exact, _ := new(big.Rat).SetString(text)
			return exact
		}
		if got["bool"] != types.Bool(want.Bool) || got["string"] != types.String(want.String) || fmt.Sprintf("%q", got["list"].Value()) != fmt.Sprintf("%q", want.List) ||
			!exactly(got["money"], number(want.Money)) || big.NewRat(got["int"].Value().(int64), 1).Cmp(number(want.Int)) != 0 {
			t.Errorf("read %v, and encoding/json %+v", got, want)
		}
	})
}
