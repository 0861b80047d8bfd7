package devices

import (
	"context"
	"slices"

	"example.com/keybridge/protocol"
)

// A Tagger is a TPM's [Authenticator] that also keeps device tags: keys that
// sign with no prompt. It keeps them apart, so that Get never finds a tag and
// AnswerTag never finds a sign-in key.
type Tagger interface {
	// CreateTag makes a tag once the user has agreed to be recognised unasked.
	CreateTag(ctx context.Context, req *CreateRequest, ui Prompter) (*Credential, error)
	// AnswerTag signs with a tag in req.Allow, and claims neither presence nor verification.
	AnswerTag(ctx context.Context, req *GetRequest) (*Assertion, error)
}

// CreateTag makes a device tag. want is as in [Set.Create], but can name only the TPM.
func (s *Set) CreateTag(ctx context.Context, want string, req *CreateRequest, ui Prompter) (*Credential, protocol.Kind, error) {
	t, err := s.tagger(ctx, want)
	if err != nil {
		return nil, "", err
	}
	c, err := t.CreateTag(ctx, req, ui)
	return c, protocol.TPM, err
}

// AnswerTag signs with a device tag, on the same terms as [Set.CreateTag].
func (s *Set) AnswerTag(ctx context.Context, want string, req *GetRequest) (*Assertion, error) {
	t, err := s.tagger(ctx, want)
	if err != nil {
		return nil, err
	}
	return t.AnswerTag(ctx, req)
}

func (s *Set) tagger(ctx context.Context, want string) (Tagger, error) {
	for _, k := range s.kinds {
		t, ok := k.Authenticator.(Tagger)
		if !ok {
			continue
		}
		l := k.list(ctx)
		if l.err != nil {
			return nil, l.err
		}
		if !slices.ContainsFunc(l.present, func(p Present) bool { return want == "" || want == string(p.Kind) || want == p.ID }) {
			return nil, &protocol.Problem{
				Code:   protocol.CodeUnsupported,
				Detail: "Only this computer's TPM can hold a device tag.",
				Hint:   `Leave "device" out, or use "tpm".`,
			}
		}
		return t, nil
	}
	return nil, &protocol.Problem{
		Code:   protocol.CodeUnsupported,
		Detail: "A device tag needs direct access to a TPM, which this bridge lacks.",
		Hint:   "Go on without a tag. Windows Hello cannot sign unasked: on Windows, set KEYBRIDGE_TPM=tbs.",
	}
}
