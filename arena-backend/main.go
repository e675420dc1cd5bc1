// Command arena-backend is a small multiplayer game that runs behind Session
// Guard, and the model for integrating one. It has no login code: the guard
// says who is playing in request headers, and who has left in a webhook.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"
)

type config struct {
	data     string
	secret   string
	accounts bool
	// pause says how long the next target stays hidden.
	pause func() time.Duration
}

func main() {
	cfg := config{secret: os.Getenv("WEBHOOK_SECRET"), pause: randomPause}
	addr := flag.String("listen", "127.0.0.1:9000", "loopback `address` to listen on")
	flag.StringVar(&cfg.data, "data", "./arena-data", "`directory` for saves and accounts")
	flag.BoolVar(&cfg.accounts, "accounts", false, "serve /register and /hooks/login, for the guard's \"login backend\"")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "arena-backend: unexpected argument %q\n", flag.Arg(0))
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	listener, err := listenLoopback(*addr)
	if err == nil {
		err = serve(ctx, listener, cfg)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "arena-backend:", err)
		os.Exit(1)
	}
}

// listenLoopback refuses any address that another machine could reach, since
// whoever reaches the arena without the guard can claim to be any player.
func listenLoopback(addr string) (net.Listener, error) {
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, fmt.Errorf("-listen: %w", err)
	}
	if host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("-listen %s is not a loopback address: the arena trusts the X-Session-* headers, so only the proxy on this machine may reach it", addr)
	}
	return net.Listen("tcp", addr)
}

// serve runs the arena until ctx ends, then saves every player. It closes
// listener.
func serve(ctx context.Context, listener net.Listener, cfg config) error {
	defer listener.Close()
	game, err := newArena(cfg.data, cfg.pause)
	if err != nil {
		return err
	}
	handler, err := routes(game, cfg)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: handler, ReadTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	slog.Info("arena is listening", "address", listener.Addr(), "data", cfg.data)

	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		// The guard sends again any webhook that this interrupts.
		server.Close()
	}
	return errors.Join(err, game.close())
}
