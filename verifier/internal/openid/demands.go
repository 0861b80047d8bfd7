package openid

import (
	"cmp"
	"encoding/json"
	"net/url"
	"slices"
	"strings"
)

// demands are what a request insists on, by acr_values or in the claims parameter.
type demands struct {
	contexts []string
	subject  string
}

type claimRequest struct {
	Value  string
	Values []string
}

func (c claimRequest) names() []string { return append(strings.Fields(c.Value), c.Values...) }

// demandsOf is false if claims is malformed, or if no context is in every list: none may weaken another.
func demandsOf(form url.Values) (d demands, ok bool) {
	type members struct{ ACR, AssuranceLevel, Sub claimRequest }
	var claims struct {
		IDToken  members `json:"id_token"`
		UserInfo members
	}
	if json.Unmarshal([]byte(cmp.Or(form.Get("claims"), "{}")), &claims) != nil {
		return d, false
	}
	d = demands{strings.Fields(form.Get("acr_values")), claims.IDToken.Sub.Value}
	for _, c := range []claimRequest{claims.IDToken.ACR, claims.IDToken.AssuranceLevel, claims.UserInfo.ACR, claims.UserInfo.AssuranceLevel} {
		switch names := c.names(); {
		case len(d.contexts) == 0:
			d.contexts = names
		case len(names) > 0:
			if d.contexts = slices.DeleteFunc(d.contexts, func(name string) bool { return !slices.Contains(names, name) }); len(d.contexts) == 0 {
				return d, false
			}
		}
	}
	return d, len(d.subject) <= maxSubject
}
