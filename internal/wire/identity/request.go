package identity

import (
	"github.com/golang-jwt/jwt/v5"

	"example.com/keybridge/protocol"
)

// RequestType is the type of [protocol.ExtensionInputs.Request].
const RequestType = "keybridge-request+jwt"

// Purpose says what a ceremony is for.
type Purpose string

// The purposes.
const (
	Enrol  Purpose = "enrol"
	SignIn Purpose = "sign-in"
	Sign   Purpose = "sign"

	EnrolTag Purpose = "enrol-tag"
	CheckTag Purpose = "check-tag"
)

// Request is a verifier's word that it began a ceremony. Audience lists the
// origins that may run it, and ExpiresAt is required.
type Request struct {
	jwt.RegisteredClaims
	Purpose   Purpose        `json:"purpose"`
	Challenge protocol.Bytes `json:"challenge"`
	RPID      string         `json:"rpId"`
	// User is the account that an enrolment's dialog names.
	User *protocol.UserEntity `json:"user,omitempty"`
}
