package config

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
)

// PostgresServers returns the servers that c tries, in order. A host appears twice if TLS is optional.
func PostgresServers(c *pgconn.Config) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: c.Host, Port: c.Port, TLSConfig: c.TLSConfig}}, c.Fallbacks...)
}

// takesWrites refuses a new connection to any other server, so that pgx tries the next address.
func takesWrites(ctx context.Context, conn *pgconn.PgConn) error {
	err := pgconn.ValidateConnectTargetSessionAttrsReadWrite(ctx, conn)
	if errors.Is(err, pgconn.ErrReadOnlyConnection) {
		return fmt.Errorf("sessions need the primary, and this is a standby or a former primary: %w", err)
	}
	return err
}

// rememberPrimary makes each new connection try the address of the last one first, so that silent
// addresses before the primary's delay only the first connection.
//
// pgx tries its servers in a fixed order. So each server gets a second entry at the front, named
// HOST:PORT, which resolves to the primary's address if that server has it, and otherwise to nothing.
func rememberPrimary(c *pgconn.Config, severalHosts bool) {
	servers := PostgresServers(c)
	var front []*pgconn.FallbackConfig
	for _, server := range servers {
		if network, _ := pgconn.NetworkAddress(server.Host, server.Port); network == "unix" {
			return // pgx sends a socket's cancellations to c.Host, which must therefore stay
		}
		name := net.JoinHostPort(server.Host, strconv.Itoa(int(server.Port)))
		front = append(front, &pgconn.FallbackConfig{Host: name, Port: server.Port, TLSConfig: server.TLSConfig})
	}
	c.Host = front[0].Host
	c.Fallbacks = slices.Concat(front[1:], servers)

	var primary atomic.Value // a string, IP:PORT
	c.AfterConnect = func(_ context.Context, conn *pgconn.PgConn) error {
		primary.Store(conn.Conn().RemoteAddr().String())
		return nil
	}
	lookup := c.LookupFunc
	c.LookupFunc = func(ctx context.Context, name string) ([]string, error) {
		host, port, err := net.SplitHostPort(name)
		if err != nil {
			return lookup(ctx, name)
		}
		address, known := primary.Load().(string)
		if !known {
			return nil, nil
		}
		ips, _ := lookup(ctx, host) // the server's own entry reports a name that does not resolve
		hasChoice := severalHosts || len(ips) > 1
		if hasChoice && slices.ContainsFunc(ips, func(ip string) bool { return net.JoinHostPort(ip, port) == address }) {
			return []string{address}, nil
		}
		return nil, nil
	}
}
