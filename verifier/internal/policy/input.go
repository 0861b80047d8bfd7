package policy

import (
	"net/netip"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"example.com/keybridge/protocol"
)

// Input is what the verifier itself knows of a request.
type Input struct {
	Time time.Time
	// Address is the zero value if the client gave none.
	Address netip.Addr

	// Level is the session's, or "" with no session. Methods are its RFC 8176 values.
	Level   protocol.AAL
	Methods []string
	// CoolingOff says that one factor alone has just added another, or changed the address.
	CoolingOff bool

	UserID string
	// VerifiedEmail is "" until a code sent there has come back, since people choose their own address.
	VerifiedEmail string
	AgeDays       int

	History
	RaisedRisk bool
	// Score is nil if the outside service gave none.
	Score *int
}

// History is how a request compares with the user's earlier ones. It is stored.
type History struct {
	// Known means admitted from there before; proven, with more than a password.
	KnownAddress   bool `json:"knownAddress"`
	ProvenAddress  bool `json:"provenAddress"`
	KnownDevice    bool `json:"knownDevice"`
	ProvenDevice   bool `json:"provenDevice"`
	DeviceTag      bool `json:"deviceTag"`
	IdleDays       int  `json:"idleDays"`
	RecentFailures int  `json:"recentFailures"`
}

const scoreName = "risk.score"

// variables are the names that a condition can read. Policy files depend on them.
var variables = map[string]struct {
	kind  *kind
	value func(*Input) any
}{
	"history.device_tag":      {boolKind, func(in *Input) any { return in.DeviceTag }},
	"history.idle_days":       {intKind, func(in *Input) any { return in.IdleDays }},
	"history.known_address":   {boolKind, func(in *Input) any { return in.KnownAddress }},
	"history.known_device":    {boolKind, func(in *Input) any { return in.KnownDevice }},
	"history.proven_address":  {boolKind, func(in *Input) any { return in.ProvenAddress }},
	"history.proven_device":   {boolKind, func(in *Input) any { return in.ProvenDevice }},
	"history.recent_failures": {intKind, func(in *Input) any { return in.RecentFailures }},
	"request.address":         {stringKind, (*Input).address},
	"request.time":            {timeKind, func(in *Input) any { return in.Time }},
	"risk.raised":             {boolKind, func(in *Input) any { return in.RaisedRisk }},
	scoreName:                 {intKind, (*Input).score},
	"session.level":           {intKind, func(in *Input) any { return ranks[in.Level] }},
	"session.methods":         {listKind, func(in *Input) any { return in.Methods }},
	"user.age_days":           {intKind, func(in *Input) any { return in.AgeDays }},
	"user.id":                 {stringKind, func(in *Input) any { return in.UserID }},
	"user.verified_email":     {stringKind, func(in *Input) any { return in.VerifiedEmail }},
}

var ranks = map[protocol.AAL]int{protocol.AAL1: 1, protocol.AAL2: 2, protocol.AAL3: 3}

// What is missing is an error and not a default, which some rule would read as harmless.
var errMissing = types.NewErr("not known")

func (in *Input) address() any {
	if !in.Address.IsValid() {
		return errMissing
	}
	return in.Address.String()
}

func (in *Input) score() any {
	if in.Score == nil {
		return errMissing
	}
	return *in.Score
}

// values are the variables and facts of one evaluation.
type values map[string]ref.Val

func (in *Input) values() values {
	all := make(values, 2*len(variables))
	for name, v := range variables {
		all[name] = types.DefaultTypeAdapter.NativeToValue(v.value(in))
	}
	return all
}

func (v values) ResolveName(name string) (any, bool) {
	value, ok := v[name]
	return value, ok
}

func (values) Parent() cel.Activation { return nil }
