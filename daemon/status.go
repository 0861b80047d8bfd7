package daemon

import (
	"context"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/wire/openapi"
	"example.com/keybridge/protocol"
)

func (d *Daemon) describe(context.Context, *call, *noBody) (*map[string]any, error) {
	var described []openapi.Route
	for _, rt := range routes() {
		described = append(described, openapi.Route{Method: rt.method, Path: rt.path, Summary: rt.summary, Request: rt.request, Reply: rt.reply, Media: rt.media})
	}
	return new(openapi.Document("Keybridge bridge", d.config.Version, described)), nil
}

func (d *Daemon) status(context.Context, *call, *noBody) (*protocol.Status, error) {
	return &protocol.Status{
		Product:    "keybridge",
		Version:    d.config.Version,
		Virtual:    d.config.Virtual,
		Kinds:      d.config.Devices.Kinds(),
		Algorithms: algorithms,
		Extensions: []string{"appid", "appidExclude", "credProps", "keybridgeAnyCard", "keybridgeDeviceTag", "keybridgeRequest", "keybridgeTransaction"},
	}, nil
}

func (d *Daemon) devices(ctx context.Context, _ *call, _ *noBody) (*protocol.DeviceList, error) {
	present, unavailable := d.config.Devices.Scan(ctx)
	list := &protocol.DeviceList{Devices: make([]protocol.Device, len(present)), Unavailable: unavailable}
	for i, p := range present {
		list.Devices[i] = d.anonymous(p)
	}
	return list, nil
}

// anonymous is all that a caller learns of a device without consent.
func (d *Daemon) anonymous(p devices.Present) protocol.Device {
	return protocol.Device{ID: p.ID, Kind: p.Kind, Virtual: d.config.Virtual}
}
