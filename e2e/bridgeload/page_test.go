//go:build linux

package bridgeload

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"example.com/keybridge/internal/authdata"
	"example.com/keybridge/internal/launch"
	"example.com/keybridge/protocol"
)

// A page calls the bridge, and checks the answers as its server would.
type page struct{ launch.Client }

type credential struct {
	*authdata.Credential
	// device is the kind that sign-ins name, if any.
	device       protocol.Kind
	verification protocol.Requirement
	counter      uint32
}

// call waits out the bridge's rate limit, and returns how long the last try took.
func (p page) call(ctx context.Context, path string, body, reply any) (time.Duration, error) {
	for {
		began := time.Now()
		if err := p.Call(ctx, path, body, reply); protocol.CodeOf(err) != protocol.CodeThrottled {
			return time.Since(began), err
		}
		time.Sleep(time.Second)
	}
}

func (p page) enrol(ctx context.Context, kind protocol.Kind, verification protocol.Requirement) (*credential, error) {
	var reply protocol.RegistrationResponse
	_, err := p.call(ctx, "/v1/credentials/create", protocol.CreateRequest{Device: string(kind), PublicKey: protocol.CreationOptions{
		Challenge:              []byte(rand.Text()),
		User:                   protocol.UserEntity{ID: []byte(rand.Text()), Name: "preparer-1"},
		AuthenticatorSelection: protocol.AuthenticatorSelection{UserVerification: verification},
	}}, &reply)
	if err != nil {
		return nil, err
	}
	data, err := authdata.Parse(reply.Response.AuthenticatorData)
	if err != nil {
		return nil, err
	}
	return &credential{data.Credential, kind, verification, data.Counter}, nil
}

// signIn fails, with an error that has no code, on a bad signature or on a
// counter that has not risen.
func (p page) signIn(ctx context.Context, c *credential) (time.Duration, error) {
	var reply protocol.AuthenticationResponse
	took, err := p.call(ctx, "/v1/credentials/get", protocol.GetRequest{Device: string(c.device), PublicKey: protocol.RequestOptions{
		Challenge:        []byte(rand.Text()),
		AllowCredentials: []protocol.CredentialDescriptor{{Type: protocol.PublicKey, ID: c.ID}},
		UserVerification: c.verification,
	}}, &reply)
	if err != nil {
		return 0, err
	}
	r := reply.Response
	data, err := authdata.Parse(r.AuthenticatorData)
	switch {
	case err != nil:
		return 0, err
	case !c.signed(authdata.Message(r.AuthenticatorData, sha256.Sum256(r.ClientDataJSON)), r.Signature):
		return 0, errors.New("the signature does not verify")
	case data.Counter <= c.counter && c.counter != 0: // a card has no counter
		return 0, fmt.Errorf("counter %d follows %d", data.Counter, c.counter)
	}
	c.counter = data.Counter
	return took, nil
}

func (c *credential) signed(message, signature []byte) bool {
	digest := sha256.Sum256(message)
	if key, ok := c.PublicKey.(*rsa.PublicKey); ok {
		return rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], signature) == nil
	}
	return ecdsa.VerifyASN1(c.PublicKey.(*ecdsa.PublicKey), digest[:], signature)
}
