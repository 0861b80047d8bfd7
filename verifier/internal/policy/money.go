package policy

import (
	"errors"
	"reflect"
	"regexp"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"github.com/shopspring/decimal"
)

const (
	moneyForm = `an amount like "1250.00": digits and a point, with no sign, symbol or separator`
	maxDigits = 100
)

var (
	moneyType = types.NewOpaqueType("Money").WithTraits(traits.ComparerType | traits.AdderType | traits.SubtractorType | traits.MultiplierType)
	// A sign would slip under every threshold, and an exponent could take all memory.
	moneyText = regexp.MustCompile(`^\d{1,18}(\.\d{1,8})?$`)
)

// money is an exact decimal. It never mixes with CEL's doubles.
type money struct{ amount decimal.Decimal }

func parseMoney(text string) (ref.Val, bool) {
	if !moneyText.MatchString(text) {
		return types.NewErr("not an amount"), false
	}
	amount, err := decimal.NewFromString(text)
	return money{amount}, err == nil
}

// moneyOptions declares money("…"), and the operators with money on their left.
// CEL's own bindings call the methods below.
func moneyOptions() []cel.EnvOption {
	options := []cel.EnvOption{
		cel.Function("money", cel.Overload("money_string", []*cel.Type{cel.StringType}, moneyType, cel.UnaryBinding(func(text ref.Val) ref.Val {
			amount, _ := parseMoney(string(text.(types.String)))
			return amount
		}))),
	}
	for operator, result := range map[string]*cel.Type{
		operators.Less: cel.BoolType, operators.LessEquals: cel.BoolType, operators.Greater: cel.BoolType, operators.GreaterEquals: cel.BoolType,
		operators.Add: moneyType, operators.Subtract: moneyType, operators.Multiply: moneyType,
	} {
		options = append(options, cel.Function(operator,
			cel.Overload(operator+"money_money", []*cel.Type{moneyType, moneyType}, result),
			cel.Overload(operator+"money_int", []*cel.Type{moneyType, cel.IntType}, result)))
	}
	return options
}

func (m money) with(other ref.Val, do func(a, b decimal.Decimal) ref.Val) ref.Val {
	switch other := other.(type) {
	case money:
		return do(m.amount, other.amount)
	case types.Int:
		return do(m.amount, decimal.NewFromInt(int64(other)))
	}
	return types.MaybeNoSuchOverloadErr(other)
}

func (m money) Compare(other ref.Val) ref.Val {
	return m.with(other, func(a, b decimal.Decimal) ref.Val { return types.Int(a.Cmp(b)) })
}

func (m money) Equal(other ref.Val) ref.Val {
	return m.with(other, func(a, b decimal.Decimal) ref.Val { return types.Bool(a.Equal(b)) })
}

func (m money) Add(other ref.Val) ref.Val {
	return m.with(other, func(a, b decimal.Decimal) ref.Val { return money{a.Add(b)} })
}

func (m money) Subtract(other ref.Val) ref.Val {
	return m.with(other, func(a, b decimal.Decimal) ref.Val { return money{a.Sub(b)} })
}

// Multiply bounds its result, since CEL's cost counts every product as 1.
func (m money) Multiply(other ref.Val) ref.Val {
	return m.with(other, func(a, b decimal.Decimal) ref.Val {
		if product := a.Mul(b); product.NumDigits() <= maxDigits && product.Exponent() >= -maxDigits {
			return money{product}
		}
		return types.NewErr("the product has too many digits")
	})
}

func (money) ConvertToNative(reflect.Type) (any, error) { return nil, errors.New("money stays money") }
func (money) ConvertToType(ref.Type) ref.Val            { return types.NewErr("money stays money") }
func (money) Type() ref.Type                            { return moneyType }
func (m money) Value() any                              { return m.amount }
