package daemon

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/protocol"
)

var transports = map[protocol.Kind]string{protocol.FIDO: "usb", protocol.PIV: "smart-card", protocol.TPM: "internal"}

// registration wraps a new credential as a browser would.
func registration(options *protocol.CreationOptions, req *devices.CreateRequest, clientData []byte, made *devices.Credential, source *protocol.Source) (*protocol.RegistrationResponse, error) {
	data, err := checkAnswer(made.AuthenticatorData, req.RP.ID, req.UserVerification)
	if err != nil {
		return nil, err
	}
	if data.Credential == nil {
		return nil, wrongAnswer(errors.New("no credential"))
	}
	alg, err := authdata.Algorithm(data.Credential.PublicKey)
	if err != nil || !slices.Contains(req.Algorithms, alg) {
		return nil, wrongAnswer(errors.New("an algorithm that the site did not offer"))
	}
	publicKey, err := x509.MarshalPKIXPublicKey(data.Credential.PublicKey)
	if err != nil {
		return nil, wrongAnswer(err)
	}
	object, err := attestationObject(made, options.Attestation)
	if err != nil {
		return nil, wrongAnswer(err)
	}
	reply := &protocol.RegistrationResponse{
		Credential: credential(data.Credential.ID, source),
		Response: protocol.AttestationResponse{
			ClientDataJSON:     clientData,
			AuthenticatorData:  made.AuthenticatorData,
			Transports:         []string{transports[source.Kind]},
			PublicKey:          publicKey,
			PublicKeyAlgorithm: alg,
			AttestationObject:  object,
		},
	}
	if options.Extensions.CredProps {
		reply.ClientExtensionResults.CredProps = &protocol.CredentialProperties{Discoverable: made.Discoverable}
	}
	if req.ExcludeAppID != "" && !made.AppIDUnchecked {
		reply.ClientExtensionResults.AppIDExclude = new(true)
	}
	return reply, nil
}

// attestationObject leaves out attestation certificates that the site did not
// ask for. Self-attestation has none, and stays.
func attestationObject(made *devices.Credential, conveyance string) ([]byte, error) {
	format, statement := made.Format, made.Statement
	if _, certified := statement["x5c"]; statement == nil || certified && !wantsAttestation(conveyance) {
		format, statement = "none", map[string]any{}
	}
	return authdata.Marshal(map[string]any{"fmt": format, "attStmt": statement, "authData": made.AuthenticatorData})
}

// authentication wraps a signature as a browser would.
func authentication(req *devices.GetRequest, signed *devices.Assertion, source *protocol.Source) (*protocol.AuthenticationResponse, error) {
	scope := req.RPID
	if signed.UsedAppID {
		scope = req.AppID
	}
	if _, err := checkAnswer(signed.AuthenticatorData, scope, req.UserVerification); err != nil {
		return nil, err
	}
	return assertion(req, signed, source)
}

// assertion wraps a signature whose authenticator data has been checked.
func assertion(req *devices.GetRequest, signed *devices.Assertion, source *protocol.Source) (*protocol.AuthenticationResponse, error) {
	listed := req.AnyCard && source.Kind == protocol.PIV ||
		slices.ContainsFunc(req.Allow, func(id []byte) bool { return bytes.Equal(id, signed.CredentialID) })
	if len(signed.CredentialID) == 0 || len(req.Allow) > 0 && !listed {
		return nil, wrongAnswer(errors.New("a credential that the site did not list"))
	}
	reply := &protocol.AuthenticationResponse{
		Credential: credential(signed.CredentialID, source),
		Response: protocol.AssertionResponse{
			ClientDataJSON:    req.ClientData,
			AuthenticatorData: signed.AuthenticatorData,
			Signature:         signed.Signature,
			UserHandle:        signed.UserHandle,
		},
	}
	if req.AppID != "" {
		reply.ClientExtensionResults.AppID = &signed.UsedAppID
	}
	return reply, nil
}

// checkAnswer keeps a signature inside the bridge unless it is for this site
// and the person took part as the site required.
func checkAnswer(raw []byte, scope string, verification protocol.Requirement) (*authdata.Data, error) {
	data, err := answerFor(raw, scope)
	switch {
	case err != nil:
		return nil, err
	case data.Flags&authdata.UserPresent == 0:
		return nil, wrongAnswer(errors.New("no user presence"))
	case verification == protocol.Required && data.Flags&authdata.UserVerified == 0:
		return nil, wrongAnswer(errors.New("no user verification"))
	}
	return data, nil
}

// answerFor reads authenticator data that must be for this site.
func answerFor(raw []byte, scope string) (*authdata.Data, error) {
	data, err := authdata.Parse(raw)
	if err != nil {
		return nil, wrongAnswer(err)
	}
	if data.RPIDHash != sha256.Sum256([]byte(scope)) {
		return nil, wrongAnswer(errors.New("a signature for another site"))
	}
	return data, nil
}

func wrongAnswer(cause error) error {
	return fmt.Errorf("%w: %w", &protocol.Problem{
		Code:   protocol.CodeDeviceFailed,
		Detail: "The device's answer does not match the request.",
		Hint:   "Plug it in again and retry, or use another device.",
	}, cause)
}

func credential(id []byte, source *protocol.Source) protocol.Credential {
	return protocol.Credential{ID: id, RawID: id, Type: protocol.PublicKey, AuthenticatorAttachment: source.Kind.Attachment(), Keybridge: source}
}

func (d *Daemon) source(kind protocol.Kind, card devices.Card) *protocol.Source {
	s := &protocol.Source{Kind: kind, Virtual: d.config.Virtual, Certificate: card.Certificate}
	for _, der := range card.SlotAttestation {
		s.SlotAttestation = append(s.SlotAttestation, der)
	}
	return s
}
