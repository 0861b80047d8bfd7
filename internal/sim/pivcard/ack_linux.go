package pivcard

import (
	"io"
	"syscall"

	"golang.org/x/sys/unix"
)

// acknowledge saves 40 ms a command: vpcd sends a frame's payload only once its
// length is acknowledged, which Linux would put off.
func acknowledge(conn io.Reader) {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
		}
	}
}
