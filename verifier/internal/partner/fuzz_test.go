package partner

import (
	"encoding/base64"
	"net"
	"net/url"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
)

func depthOf(e *etree.Element) (depth int) {
	for _, token := range e.Child {
		switch child := token.(type) {
		case *etree.Element:
			depth = max(depth, 1+depthOf(child))
		case *etree.Directive:
			return maxDepth + 1
		}
	}
	return depth
}

// FuzzCheckXML compares with the tree on which signatures are checked.
func FuzzCheckXML(f *testing.F) {
	for _, depth := range []int{maxDepth, maxDepth + 1} {
		f.Add(strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth))
	}
	for _, seed := range []string{`<?xml version="1.0"?><p:a xmlns:p="u" b="&lt;"><!-- c --><![CDATA[d]]></p:a>`, "<a/><a/>", "<!DOCTYPE a><a/>"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, document string) {
		if CheckXML([]byte(document), 1024) != nil {
			return
		}
		tree := etree.NewDocument()
		if err := tree.ReadFromString(document); err != nil || len(document) > 1024 || len(tree.ChildElements()) != 1 || depthOf(&tree.Element) > maxDepth {
			t.Errorf("passed, with %d roots: %v", len(tree.ChildElements()), err)
		}
	})
}

func FuzzMetadata(f *testing.F) {
	const namespace = ` xmlns="urn:oasis:names:tc:SAML:2.0:metadata"`
	entity := func(keys string) string {
		return `<EntityDescriptor` + namespace + ` entityID="urn:app" validUntil="2030-01-01T00:00:00Z" cacheDuration="PT1H"><SPSSODescriptor>` + keys +
			`<SingleLogoutService Binding="` + saml.SOAPBinding + `" Location="https://app.example/out" ResponseLocation="http://127.0.0.1/out"/>` +
			`<AssertionConsumerService Binding="` + saml.HTTPPostBinding + `" Location="https://app.example/in" index="1"/>` +
			`<AssertionConsumerService Binding="` + saml.HTTPPostBinding + `" Location="http://app.example/in" index="2"/></SPSSODescriptor></EntityDescriptor>`
	}
	seeds := []string{
		`<?xml version="1.0" encoding="UTF-16"?><EntitiesDescriptor` + namespace + `>` + entity("") + `</EntitiesDescriptor>`,
		entity(`<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>` +
			base64.StdEncoding.EncodeToString(testca.Root(f, "App").Raw) + `</X509Certificate></X509Data></KeyInfo></KeyDescriptor>`),
	}
	for _, seed := range seeds {
		if _, err := (&Partner{Metadata: seed}).ServiceProvider(); err != nil {
			f.Fatal(err)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, metadata string) {
		entity, err := (&Partner{Metadata: metadata}).ServiceProvider()
		if err != nil {
			if protocol.CodeOf(err) != protocol.CodeBadRequest {
				t.Errorf("no code: %v", err)
			}
			return
		}
		sp := entity.SPSSODescriptors[0]
		var addresses []string
		for _, e := range sp.AssertionConsumerServices {
			addresses = append(addresses, e.Location)
		}
		for _, e := range sp.SingleLogoutServices {
			if addresses = append(addresses, e.Location); e.ResponseLocation != "" {
				addresses = append(addresses, e.ResponseLocation)
			}
		}
		for _, address := range addresses {
			u, err := url.Parse(address)
			if err != nil || u.User != nil || u.Scheme != "https" && (u.Scheme != "http" || u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback()) {
				t.Errorf("would send to %q", address)
			}
		}
	})
}
