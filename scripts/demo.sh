#!/usr/bin/env bash
# Runs the arena behind the guard on localhost until Ctrl-C. With the argument
# "cluster" it runs two guarded nodes on Redis. The variables below move its ports and files.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
mode=${1:-single}
dir=${DEMO_DIR:-$root/.demo}
export GAME_PORT=${GAME_PORT:-8080} CONSOLE_PORT=${CONSOLE_PORT:-8081} ADMIN_PORT=${ADMIN_PORT:-2019} ARENA_PORT=${ARENA_PORT:-9000}
export GAME2_PORT=${GAME2_PORT:-8090} CONSOLE2_PORT=${CONSOLE2_PORT:-8091} ADMIN2_PORT=${ADMIN2_PORT:-2020} REDIS_PORT=${REDIS_PORT:-6390}
caddy=$root/bin/caddy
password=play-fair

die() {
	echo "demo: $*" >&2
	exit 1
}

listening() { (: <"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

pids=()
names=()
stop() {
	trap '' INT TERM
	# In reverse, so that each still has what it depends on.
	for ((i = ${#pids[@]} - 1; i >= 0; i--)); do
		kill "${pids[i]}" 2>/dev/null || true
		wait "${pids[i]}" 2>/dev/null || true
	done
	echo "Stopped."
}

check_alive() {
	for i in "${!pids[@]}"; do
		kill -0 "${pids[i]}" 2>/dev/null || die "${names[i]} has stopped:"$'\n'"$(tail -n 5 "${names[i]}.log")"
	done
}

# start NAME PORT COMMAND... returns once the port answers.
start() {
	local name=$1 port=$2
	shift 2
	# In a process group of its own, so that Ctrl-C reaches only this script.
	set -m
	"$@" </dev/null >"$name.log" 2>&1 &
	set +m
	pids+=($!)
	names+=("$name")
	for _ in $(seq 300); do
		check_alive
		if listening "$port"; then return; fi
		sleep 0.1
	done
	die "$name did not start; see $dir/$name.log"
}

ports=(GAME_PORT CONSOLE_PORT ADMIN_PORT ARENA_PORT)
case $mode in
single) ;;
cluster) ports+=(GAME2_PORT CONSOLE2_PORT ADMIN2_PORT REDIS_PORT) ;;
*) die "usage: $0 [cluster]" ;;
esac
[[ -x $caddy ]] || die "$caddy is missing; build it with ./xcaddy.sh"
for port in "${ports[@]}"; do
	if listening "${!port}"; then die "port ${!port} is in use; choose another by setting $port"; fi
done

umask 077
mkdir -p "$dir"
cd "$dir"
export XDG_DATA_HOME=$PWD XDG_CONFIG_HOME=$PWD
for secret in webhook.secret console.secret; do
	[[ -s $secret ]] || "$caddy" session-guard secret >"$secret"
done
if [[ ! -s users.htpasswd ]]; then
	for user in alice bob carol; do
		echo "$user:$("$caddy" hash-password --bcrypt-cost 10 <<<"$password")"
	done >users.htpasswd
fi
WEBHOOK_SECRET=$(<webhook.secret)
CONSOLE_SECRET=$(<console.secret)
export WEBHOOK_SECRET CONSOLE_SECRET

trap stop EXIT
trap 'exit 0' INT TERM HUP
start arena "$ARENA_PORT" "$root/bin/arena-backend" -listen "127.0.0.1:$ARENA_PORT" -data arena
if [[ $mode == single ]]; then
	start caddy "$GAME_PORT" "$caddy" run --config "$root/caddyfile/demo.Caddyfile"
	second=http://127.0.0.1:$GAME_PORT
else
	config=$root/caddyfile/demo-cluster.Caddyfile
	start redis "$REDIS_PORT" redis-server --bind 127.0.0.1 --port "$REDIS_PORT" --appendonly yes --save ''
	start node1 "$GAME_PORT" "$caddy" run --config "$config"
	start node2 "$GAME2_PORT" env GAME_PORT="$GAME2_PORT" CONSOLE_PORT="$CONSOLE2_PORT" ADMIN_PORT="$ADMIN2_PORT" "$caddy" run --config "$config"
	second=http://127.0.0.1:$GAME2_PORT
fi

cat <<TEXT

  Game     http://localhost:$GAME_PORT
           Sign in as alice, bob or carol, with the password $password
  Console  http://localhost:$CONSOLE_PORT
           Its secret is in $PWD/console.secret

  Try this:
    1. Sign in as alice. In a private window sign in as bob, and start a duel.
    2. Open $second, which has cookies of its own, and sign in as alice again.
    3. Choose "Continue there": the duel goes on.
    4. Do it again and choose "Replace it": the first window is signed out,
       bob wins by forfeit, and alice is back with the score that she had earned.

  Logs are in $PWD. Ctrl-C stops everything.
TEXT
while check_alive; do
	sleep 1 &
	wait $!
done
