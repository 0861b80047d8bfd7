package session

import (
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
)

const proofVersion = 1

// A Factor is one authenticator that was verified.
type Factor struct {
	// ID is the authenticator's, or "" for an emailed code.
	ID     string          `json:"id,omitempty"`
	Method protocol.Method `json:"method"`
	At     time.Time       `json:"at"`
	// Key is what a key proved.
	Key *assurance.Evidence `json:"key,omitempty"`
	// Upstream is what a provider said, for [MethodUpstream].
	Upstream *Upstream `json:"upstream,omitempty"`
	// Check is how the giver of a password was verified besides.
	Check Check `json:"check,omitzero"`
}

// MethodUpstream is a provider's word. The factor's ID is the provider's.
const MethodUpstream protocol.Method = "upstream"

// Upstream is a sign-in elsewhere. Level is already held to what the operator believes.
type Upstream struct {
	Level   protocol.AAL `json:"level"`
	Methods []string     `json:"methods"`
	Source  string       `json:"source"`
}

// Vouched returns the provider's word that a session rests on. It always stands alone.
func (s Session) Vouched() (Factor, bool) {
	if len(s.Factors) == 1 && s.Factors[0].Upstream != nil {
		return s.Factors[0], true
	}
	return Factor{}, false
}

// A Check is a code sent out of band, or a security question. It has no part in the level.
type Check struct {
	Method protocol.Method `json:"method"`
	At     time.Time       `json:"at"`
}

// Password returns the session's password, unless a drop in level has given it up.
func (s Session) Password() (Factor, bool) {
	for _, f := range s.Factors {
		if f.Method == protocol.MethodPassword && s.AAL == s.Proven() {
			return f, true
		}
	}
	return Factor{}, false
}

// Checked returns the check of the session's password, or the zero value.
func (s Session) Checked() Check {
	password, _ := s.Password()
	return password.Check
}

// LevelWith returns the level of a new factor beside the session's password. A
// key that signed earlier adds nothing, since it has not signed for this.
func (s Session) LevelWith(f Factor) protocol.AAL {
	if password, has := s.Password(); has {
		return level([]Factor{password, f}).AAL
	}
	return level([]Factor{f}).AAL
}

// proof is what a session rests on. It is stored as JSON.
type proof struct {
	Version int      `json:"version"`
	Factors []Factor `json:"factors"`
}

func level(factors []Factor) assurance.Level {
	if len(factors) == 1 && factors[0].Upstream != nil {
		return assurance.Vouched(factors[0].Upstream.Level, factors[0].Upstream.Methods)
	}
	e := assurance.Evidence{NoKey: true}
	for _, f := range factors {
		if f.Key != nil {
			e = *f.Key
		}
	}
	for _, f := range factors {
		if f.Method == protocol.MethodPassword {
			e.Password = true
		} else if f.Key == nil {
			e.Code = f.Method
		}
	}
	return assurance.Of(e)
}

// combine adds a factor to those of an earlier session. It keeps at most one of
// them, and only if that raises the level: a session lives from its oldest
// factor, so proving a level again starts it afresh.
func combine(earlier []Factor, latest Factor) []Factor {
	best := []Factor{latest}
	for _, f := range earlier {
		if pair := []Factor{f, latest}; f.Method != latest.Method && f.Upstream == nil && latest.Upstream == nil && level(pair).AAL > level(best).AAL {
			best = pair
		}
	}
	return best
}
