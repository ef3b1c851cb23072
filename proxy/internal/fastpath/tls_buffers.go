package fastpath

import (
	"bytes"
	"crypto/tls"
	"reflect"
)

// shrinkTLSBuffers frees all of a connection's buffers but their unread bytes. No other goroutine may be reading from it.
//
// crypto/tls keeps them at their largest for as long as the connection lasts, which after a browser's ClientHello is 4 KiB.
// It has no call to free them, so they are found by name. If a release of Go renames them, connections only take more memory.
func shrinkTLSBuffers(c *tls.Conn) (found bool) {
	records, handshake, plain := tlsField[bytes.Buffer](c, "rawInput"), tlsField[bytes.Buffer](c, "hand"), tlsField[bytes.Reader](c, "input")
	if records == nil || handshake == nil || plain == nil {
		return false
	}
	if plain.Len() == 0 { // it points into records
		plain.Reset(nil)
		*records = *bytes.NewBuffer(append([]byte(nil), records.Bytes()...))
		*handshake = *bytes.NewBuffer(append([]byte(nil), handshake.Bytes()...))
	}
	return true
}

// tlsField returns nil unless there is a field of that name and type.
func tlsField[T any](c *tls.Conn, name string) *T {
	field := reflect.ValueOf(c).Elem().FieldByName(name)
	if !field.IsValid() || field.Type() != reflect.TypeFor[T]() {
		return nil
	}
	return (*T)(field.Addr().UnsafePointer())
}
