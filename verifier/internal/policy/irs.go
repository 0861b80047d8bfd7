package policy

import (
	_ "embed"
	"sync"

	"cel.dev/cel-go/common/types"
)

//go:embed irs.yaml
var irsText string

var irs = sync.OnceValue(func() *Policy {
	p, err := Parse(irsText)
	if err != nil {
		panic(err) // our own file
	}
	return p
})

// ReturningCustomer decides whether a right password is enough to sign in.
func ReturningCustomer(in Input) Verdict { return irs().actions["sign-in"].Decide(in, nil) }

// A Return is what the filing rules read.
type Return struct {
	// OutOfBand is "none", "passed", or "failed" if a question stood in.
	OutOfBand                    string
	SSNDuplicateStepsUp          bool
	ResidentStateReturns         int
	BankPrefilled, BankConfirmed bool
}

// Filing decides whether a return may be filed.
func Filing(in Input, r Return) Verdict {
	return irs().actions["filing"].Decide(in, Facts{
		"out_of_band": types.String(r.OutOfBand), "ssn_dup_step_up": types.Bool(r.SSNDuplicateStepsUp),
		"resident_state_returns": types.Int(r.ResidentStateReturns), "bank_prefilled": types.Bool(r.BankPrefilled), "bank_confirmed": types.Bool(r.BankConfirmed),
	})
}
