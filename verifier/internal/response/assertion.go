package response

import (
	"bytes"
	"fmt"

	webauthn "github.com/go-webauthn/webauthn/protocol"

	"example.com/keybridge/protocol"
)

// Enrolled is the credential that an assertion must come from.
type Enrolled struct {
	PublicKey []byte // COSE
	Algorithm protocol.Algorithm
	// UserHandle and BackupEligible are nil only for a recorded response whose
	// enrolment is unknown.
	UserHandle     []byte
	BackupEligible *bool
	// TouchOnly says that the device did not verify its user at enrolment.
	TouchOnly bool
}

// CheckAssertion checks all of a sign-in but its counter, which [CheckCounter]
// compares once the credential is locked.
func CheckAssertion(r protocol.AuthenticationResponse, want Expected, key Enrolled) (facts Facts, err error) {
	if err := CheckEnvelope(r.Credential); err != nil {
		return Facts{}, err
	}
	var parsed webauthn.ParsedCredentialAssertionData
	if parsed.Response.CollectedClientData, err = want.checkClientData(r.Response.ClientDataJSON, webauthn.AssertCeremony, &facts); err != nil {
		return Facts{}, err
	}
	if parsed.Response.AuthenticatorData.Unmarshal(r.Response.AuthenticatorData) != nil {
		return Facts{}, malformed("The authenticator data cannot be read.")
	}
	if err := want.checkAuthenticatorData(parsed.Response.AuthenticatorData, &facts); err != nil {
		return Facts{}, err
	}

	parsed.Response.Signature = r.Response.Signature
	parsed.Raw.AssertionResponse.ClientDataJSON = []byte(r.Response.ClientDataJSON)
	parsed.Raw.AssertionResponse.AuthenticatorData = []byte(r.Response.AuthenticatorData)
	const noAppID, crossOrigin = "", false
	requirePresence := !want.Unattended
	if parsed.Verify(protocol.Bytes(want.Challenge).String(), want.RPID, noAppID, want.Origins, nil, nil, webauthn.TopOriginExplicitVerificationMode,
		crossOrigin, want.RequireVerification, requirePresence, key.PublicKey, webauthn.SignaturePolicy{}) != nil {
		return Facts{}, refuse(protocol.CodeSignatureInvalid, "The signature does not match the enrolled key.",
			"Begin again with the device that was enrolled, and send its response unchanged.")
	}
	facts.checked("signature", "%s, by the enrolled key", algorithmNames[key.Algorithm])

	if len(r.Response.UserHandle) > 0 && key.UserHandle != nil && !bytes.Equal(r.Response.UserHandle, key.UserHandle) {
		return Facts{}, refuse(protocol.CodeUserMismatch, "The user handle is not that of the credential's owner.",
			"Begin again, and send the response unchanged.")
	}
	if key.BackupEligible != nil && *key.BackupEligible != facts.BackupEligible {
		return Facts{}, refuse(protocol.CodeBackupFlagsInvalid, "Whether the key can be backed up has changed since enrolment.",
			"Sign in with another credential, and enrol another device.")
	}
	// Whoever finds a key without a PIN can give it one, and its credentials stay.
	if key.TouchOnly && facts.UserVerified {
		if want.RequireVerification {
			return Facts{}, refuse(protocol.CodeUserNotVerified, "The device had no PIN when it was enrolled, so its PIN does not count.",
				`Enrol it again with "userVerification": "required".`)
		}
		facts.UserVerified = false
		facts.checked("enrolment", "was made without user verification, so that flag does not count")
	}
	return facts, nil
}

// CheckCounter applies the counter rule to an assertion whose signature verified.
func CheckCounter(stored, signed uint32) (protocol.Check, error) {
	switch {
	case stored == 0 && signed == 0:
		return protocol.Check{Name: "counter", Detail: "0: this device keeps no counter"}, nil
	case signed > stored:
		return protocol.Check{Name: "counter", Detail: fmt.Sprintf("advanced from %d to %d", stored, signed)}, nil
	}
	return protocol.Check{}, refuse(protocol.CodeCloneDetected,
		fmt.Sprintf("The signature counter is %d and had already reached %d, so the key may have been copied.", signed, stored),
		"The credential is suspended. Sign in with another, and replace this device.")
}
