package policy

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/cost"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// Costs are CEL's worst-case estimates, in which a comparison counts 1. Inputs are
// bounded in size, so the estimate bounds the work.
const (
	maxRuleCost   = 10_000
	maxActionCost = 100_000
)

// baseEnv has the variables and functions of every condition.
var baseEnv = sync.OnceValues(func() (*cel.Env, error) {
	options := append(moneyOptions(),
		cel.Function("inRange", cel.MemberOverload("string_in_range", []*cel.Type{cel.StringType, cel.StringType}, cel.BoolType, cel.BinaryBinding(inRange))),
		cel.ExtendedValidations(), cel.ASTValidators(literals{}), cel.ParserExpressionSizeLimit(50_000))
	for name, v := range variables {
		options = append(options, cel.Variable(name, v.kind.cel))
	}
	return cel.NewEnv(options...)
})

func envWith(facts map[string]*kind) (*cel.Env, error) {
	base, err := baseEnv()
	if err != nil {
		return nil, err
	}
	var options []cel.EnvOption
	for name, k := range facts {
		options = append(options, cel.Variable(name, k.cel))
	}
	return base.Extend(options...)
}

func inRange(address, network ref.Val) ref.Val {
	addr, badAddress := netip.ParseAddr(string(address.(types.String)))
	prefix, badRange := netip.ParsePrefix(string(network.(types.String)))
	if err := errors.Join(badAddress, badRange); err != nil {
		return types.WrapErr(err)
	}
	return types.Bool(prefix.Contains(addr.Unmap()))
}

// literals finds the constant arguments that could only fail when a rule runs.
type literals struct{}

func (literals) Name() string { return "keybridge.literals" }

func (literals) Validate(_ *cel.Env, _ cel.ValidatorConfig, tree *ast.AST, issues *cel.Issues) {
	for _, call := range ast.MatchDescendants(ast.NavigateAST(tree), ast.KindMatcher(ast.CallKind)) {
		for _, argument := range call.AsCall().Args() {
			text, constant := argument.AsLiteral().(types.String)
			prefix, notRange := netip.ParsePrefix(string(text))
			switch name := call.AsCall().FunctionName(); {
			case !constant:
			case name == "money" && !moneyText.MatchString(string(text)):
				issues.ReportErrorAtID(argument.ID(), "write %s", moneyForm)
			case name == "inRange" && (notRange != nil || prefix.Addr().Is4In6()):
				issues.ReportErrorAtID(argument.ID(), `write a range like "203.0.113.0/24"`)
			}
		}
	}
}

// sizes gives the cost estimate the largest input.
type sizes struct{}

func (sizes) EstimateSize(node cost.AstNode) *cost.SizeEstimate {
	switch {
	case node.Type().HasTrait(traits.IterableType):
		return &cost.SizeEstimate{Max: maxItems}
	case node.Type().Kind() == types.StringKind:
		return &cost.SizeEstimate{Max: maxText}
	}
	return &cost.SizeEstimate{Max: 1}
}

func (sizes) EstimateCallCost(string, string, *cost.AstNode, []cost.AstNode) *cost.CallEstimate {
	return nil
}

// A condition is a checked expression that yields true or false.
type condition struct {
	program   cel.Program
	cost      uint64
	usesScore bool
}

// compile's mistakes count lines from the start of the expression.
func compile(env *cel.Env, source string) (*condition, Mistakes) {
	tree, issues := env.Compile(source)
	if issues.Err() != nil {
		// The rest mostly follow from the first.
		first := issues.Errors()[0]
		return nil, Mistakes{{max(1, first.Location.Line()), explain(first.Message)}}
	}
	if !tree.OutputType().IsExactType(cel.BoolType) {
		return nil, Mistakes{{1, fmt.Sprintf("the condition gives %s; make it a comparison, which gives true or false", tree.OutputType())}}
	}
	estimate, err := env.EstimateCost(tree, sizes{})
	if err != nil || estimate.Max > maxRuleCost {
		return nil, Mistakes{{1, fmt.Sprintf("the condition could cost %d, and the limit is %d; take out a loop inside a loop, or shorten a list", estimate.Max, maxRuleCost)}}
	}
	c := &condition{cost: estimate.Max}
	for _, reference := range tree.NativeRep().ReferenceMap() {
		c.usesScore = c.usesScore || reference.Name == scoreName
	}
	if c.program, err = env.Program(tree, cel.EvalOptions(cel.OptOptimize)); err != nil {
		return nil, Mistakes{{1, err.Error()}}
	}
	return c, nil
}

func explain(message string) string {
	message = strings.TrimSuffix(message, " (in container '')")
	switch {
	case strings.HasPrefix(message, "undeclared reference"):
		return message + "; check its spelling against the facts, and the variables in docs/policy.md"
	case strings.Contains(message, "no matching overload") && strings.Contains(message, moneyType.TypeName()):
		return message + `; put the amount on the left, and write cents as money("25.50")`
	}
	return message
}

func (c *condition) holds(v values) (bool, error) {
	result, _, err := c.program.Eval(v)
	return result == types.True, err
}
