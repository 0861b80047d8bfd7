package devices

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"example.com/keybridge/protocol"
)

// Create makes a credential on the wanted device: a kind, an ID, or "" for any.
// Once a kind is chosen, its failure is final: no other kind is tried.
func (s *Set) Create(ctx context.Context, want string, req *CreateRequest, ui Prompter) (*Credential, protocol.Kind, error) {
	offers, broken, err := s.offers(ctx, want, func(k protocol.Kind) bool {
		return req.Attachment == "" || req.Attachment == k.Attachment()
	})
	if err != nil {
		return nil, "", err
	}
	// A TPM is always there. It must not win only because a key or card is out of order.
	if offers[0].Kind() == protocol.TPM {
		offers = append(offers, broken...)
	}
	o, err := choose(ctx, offers, ui)
	if err != nil {
		return nil, "", err
	}
	c, err := o.Create(ctx, o.among, req, whilePresent{ui, o.Authenticator})
	return c, o.Kind(), err
}

// Get signs with the wanted device, on the same terms as [Set.Create].
func (s *Set) Get(ctx context.Context, want string, req *GetRequest, ui Prompter) (*Assertion, protocol.Kind, error) {
	offers, broken, err := s.offers(ctx, want, func(k protocol.Kind) bool {
		return k == protocol.PIV || !req.AnyCard || len(req.Allow) > 0
	})
	if err != nil {
		return nil, "", err
	}
	if len(offers)+len(broken) > 1 {
		offers = holders(ctx, offers, req)
	}
	if len(offers) == 0 {
		return nil, "", &protocol.Problem{
			Code:   protocol.CodeNoCredential,
			Detail: "No device here is enrolled for this account.",
			Hint:   "Plug in the key or card that you enrolled, then try again." + faults(broken),
		}
	}
	o, err := choose(ctx, offers, ui)
	if err != nil {
		return nil, "", err
	}
	a, err := o.Get(ctx, o.among, req, whilePresent{ui, o.Authenticator})
	return a, o.Kind(), err
}

// holders returns the offers that may hold the credential. It asks them side by
// side, since keys and cards are slow.
func holders(ctx context.Context, offers []offer, req *GetRequest) []offer {
	var wg sync.WaitGroup
	for i, o := range offers {
		wg.Go(func() {
			defer func() { _ = recover() }() // here it would end the bridge, and not just the request
			// A kind that fails stays on offer, or a fault in a strong device
			// would hand the sign-in to a weaker one unasked.
			if holds, err := o.Holds(ctx, o.among, req); err == nil && !holds {
				offers[i] = offer{}
			}
		})
	}
	wg.Wait()
	return slices.DeleteFunc(offers, func(o offer) bool { return o.Authenticator == nil })
}

// offer is a kind and those of its devices that a request may use.
type offer struct {
	Authenticator
	among []Device
	// fault, in place of devices, says why the kind is out of order.
	fault error
}

// offers returns at least one offer, or says why there is none. The suits
// filter applies only when the caller names no device.
func (s *Set) offers(ctx context.Context, want string, suits func(protocol.Kind) bool) (offers, broken []offer, err error) {
	prefix, _, byID := strings.Cut(want, "-")
	kinds := slices.DeleteFunc(slices.Clone(s.kinds), func(k *kind) bool {
		if want == "" {
			return !suits(k.Kind())
		}
		return string(k.Kind()) != prefix
	})
	if want != "" && len(kinds) == 0 {
		return nil, nil, &protocol.Problem{
			Code:   protocol.CodeBadRequest,
			Detail: `"device" names no kind of device.`,
			Hint:   `Use "fido", "piv", "tpm" or an id from GET /v1/devices, or leave it out.`,
		}
	}
	for _, l := range listAll(ctx, kinds) {
		if l.err != nil && want != "" {
			return nil, nil, l.err
		}
		o := offer{Authenticator: l.Authenticator, fault: l.err}
		for _, d := range l.present {
			if !byID || d.ID == want {
				o.among = append(o.among, d.Device)
			}
		}
		if len(o.among) > 0 {
			offers = append(offers, o)
		} else if o.fault != nil {
			broken = append(broken, o)
		}
	}
	if len(offers) == 0 {
		return nil, nil, &protocol.Problem{
			Code:   protocol.CodeNoDevice,
			Detail: fmt.Sprintf("No matching %s is present.", noun(protocol.Kind(prefix))),
			Hint:   "Plug it in and try again. `keybridge devices` shows what the bridge can see." + faults(broken),
		}
	}
	return offers, broken, nil
}

// faults explains the kinds that could not be searched.
func faults(broken []offer) (text string) {
	for _, o := range broken {
		if p, ok := errors.AsType[*protocol.Problem](o.fault); ok {
			text += fmt.Sprintf(" If you meant a %s: %s", noun(o.Kind()), p)
		}
	}
	return text
}

func choose(ctx context.Context, offers []offer, ui Prompter) (offer, error) {
	if len(offers) == 1 {
		return offers[0], nil
	}
	options := make([]string, len(offers))
	for i, o := range offers {
		switch len(o.among) {
		case 0:
			options[i] = fmt.Sprintf("A %s (unavailable; choose it to see why)", noun(o.Kind()))
		case 1:
			options[i] = o.among[0].Name
		default:
			options[i] = fmt.Sprintf("One of %d %ss", len(o.among), noun(o.Kind()))
		}
	}
	i, err := ui.Choose(ctx, "Which device do you want to use?", options)
	if err != nil {
		return offer{}, err
	}
	return offers[i], offers[i].fault
}
