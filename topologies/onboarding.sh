#!/bin/sh
# Makes this machine a switch of a uav-handover mesh. Run it as root, once Open vSwitch is running,
# and again whenever that has started anew. With the argument `undo` it takes everything back.
set -eu
PATH=$PATH:/usr/sbin:/sbin

# settings

fail() { echo "onboard: $*" >&2; exit 1; }
vsctl() { ovs-vsctl --timeout=30 "$@"; }
ofctl() { ovs-ofctl -O OpenFlow13 "$@"; }
note() { vsctl br-get-external-id "$bridge" "uav-handover-$1"; }
keep() { vsctl --no-wait br-set-external-id "$bridge" "uav-handover-$1" "$2"; }

# Sets a kernel setting, and keeps its first value for `undo`.
tune() {
  [ -e "/proc/sys/net/$1" ] || return 0
  tuned=$(note tuned)
  case " $tuned" in *" $1="*) ;; *) keep tuned "$tuned$1=$(cat "/proc/sys/net/$1") " ;; esac
  echo "$2" >"/proc/sys/net/$1"
}

undo() {
  vsctl br-exists "$bridge" || return 0
  [ "$(note member)" ] || fail "this script did not make the bridge $bridge, and leaves it alone"
  for setting in $(note tuned); do
    [ ! -e "/proc/sys/net/${setting%=*}" ] || echo "${setting#*=}" >"/proc/sys/net/${setting%=*}"
  done
  [ -z "$(note tls)" ] || vsctl del-ssl
  vsctl del-br "$bridge"
}

check() {
  for radio in $radios; do
    ip link show dev "$radio" >/dev/null 2>&1 || fail "there is no interface $radio"
  done
  for file in "$key" "$certificate" "$authority"; do
    [ -z "$file" ] || [ -r "$file" ] || fail "cannot read $file"
  done
  if vsctl br-exists "$bridge" && [ -z "$(note member)" ]; then
    fail "a bridge $bridge exists already; remove it, or print this script with another --bridge"
  fi
}

make_bridge() {
  # The switch's own in-band rules would outrank ours. Its echo waits out a full link.
  set -- --may-exist add-br "$bridge" -- set Bridge "$bridge" "datapath_type=$datapath" \
    fail_mode=secure protocols=OpenFlow13 other_config:disable-in-band=true \
    "other_config:datapath-id=$dpid" "other_config:hwaddr=\"$own_mac\"" \
    external_ids:uav-handover-member=true
  for radio in $radios; do
    ip link set dev "$radio" up
    set -- "$@" -- --may-exist add-port "$bridge" "$radio"
  done
  vsctl "$@"
  ip link show dev "$bridge" >/dev/null 2>&1 ||
    fail "Open vSwitch made no bridge; without its kernel module, use --datapath netdev"
  for radio in $(note radios); do
    case " $radios " in *" $radio "*) ;; *) vsctl --if-exists del-port "$bridge" "$radio" ;; esac
  done
  keep radios "$radios"
}

set_address() {
  for radio in $radios; do
    # The kernel may see the radio's frames too, and must neither answer nor route them.
    tune "ipv4/conf/$radio/arp_ignore" 1
    tune "ipv4/conf/$radio/rp_filter" 1
    tune "ipv4/conf/$radio/forwarding" 0
    tune "ipv6/conf/$radio/disable_ipv6" 1
    ip -4 address del "$address/$prefix" dev "$radio" 2>/dev/null || true
  done
  tune "ipv6/conf/$bridge/disable_ipv6" 1
  # So that a channel resumes soon after a relay has died.
  tune ipv4/tcp_thin_linear_timeouts 1
  tune ipv4/tcp_retrans_collapse 0
  if [ "$datapath" = netdev ] && command -v ethtool >/dev/null; then
    ethtool -K "$bridge" tx off >/dev/null 2>&1 || true
  fi
  earlier=$(note address)
  if [ "$earlier" ] && [ "$earlier" != "$address/$prefix" ]; then
    ip address del "$earlier" dev "$bridge" 2>/dev/null || true
  fi
  keep address "$address/$prefix"
  ip address replace "$address/$prefix" dev "$bridge"
  ip link set dev "$bridge" up
  [ "$address" != "$controller" ] || return 0
  ip neighbour replace "$controller" lladdr "$controller_mac" dev "$bridge" nud permanent
  # Under BBR, Linux would ignore tcp_thin_linear_timeouts.
  ip route replace "$controller" dev "$bridge" src "$address" congctl reno
}

set_controller() {
  target=tcp:$controller:$port
  if [ "$key" ]; then
    target=ssl:$controller:$port
    vsctl set-ssl "$key" "$certificate" "$authority"
    keep tls true
  fi
  # Setting it anew would drop the channel.
  [ "$(vsctl get-controller "$bridge")" = "$target" ] ||
    vsctl -- --id=@c create Controller "target=\"$target\"" max_backoff=4000 \
      inactivity_probe=15000 -- set Bridge "$bridge" controller=@c >/dev/null
}

# Open vSwitch 3.1 heeds those two times only if its settings change while it is connected.
apply_times_once_connected() {
  while vsctl br-exists "$bridge"; do
    if ovs-vsctl --timeout=5 wait-until Controller "$bridge" is_connected=true; then
      exec ovs-vsctl --no-wait set Bridge "$bridge" "other_config:connected-at=$(date +%s)"
    fi
    sleep 1
  done
}

starting_rules() {
  own="tcp,in_port=LOCAL,nw_src=$address,nw_dst=$controller,tp_dst=$port"
  # The controller reads from this rule who we are. It stops packets that no flow's rule takes.
  echo "cookie=$start,priority=$identity,$own,actions=drop"
  for way in "nw_dst=$controller,tp_dst=$port" "nw_src=$controller,tp_src=$port"; do
    echo "cookie=$start,priority=$stray,tcp,$way,ip_dscp=$dscp,actions=drop"
  done
  [ "$address" != "$controller" ] || return 0
  calls=
  for radio in $radios; do
    number=$(vsctl get Interface "$radio" ofport)
    mac=$(ip -o link show dev "$radio" | sed -n 's|.*link/ether \([0-9a-f:]*\).*|\1|p')
    { [ "$number" -gt 0 ] && [ "$mac" ]; } || fail "$radio cannot be a port of Open vSwitch"
    calls="$calls,mod_dl_src:$mac,output:$number"
    # A neighbour brings the controller's packets, and ours go back the same way.
    echo "cookie=$start,priority=$lifeline,tcp,in_port=$number,dl_dst=$mac,nw_src=$controller,\
nw_dst=$address,tp_src=$port,ip_dscp=$dscp,actions=learn(table=0,cookie=$learned,\
priority=$lifeline,hard_timeout=$learned_s,in_port=LOCAL,eth_type=0x800,nw_proto=6,\
ip_dst=$controller,tcp_dst=$port,load:eth_src->eth_dst,load:eth_dst->eth_src,\
load:$dscp->ip_dscp,output:NXM_OF_IN_PORT[]),mod_dl_dst:$own_mac,LOCAL"
  done
  # An attempt to connect goes by a flow's rule, if there is one, and to all who hear us.
  echo "cookie=$start,priority=$call,$own,tcp_flags=+syn,actions=load:0->NXM_OF_IN_PORT[],\
resubmit(,0),mod_dl_dst:$call_mac$calls"
}

case ${1:-} in "" | undo) ;; *) fail "the only argument is undo" ;; esac
[ "$(id -u)" = 0 ] || fail "run this as root"
ovs-vsctl --timeout=5 show >/dev/null || fail "Open vSwitch does not answer; start it first"
if [ "${1:-}" = undo ]; then
  undo
  exit
fi
check
make_bridge
set_address
set_controller # before the rules, for a first controller empties the table
rules=$(starting_rules)
ofctl del-flows "$bridge" "cookie=$start/-1"
echo "$rules" | ofctl add-flows "$bridge" -
apply_times_once_connected </dev/null >/dev/null 2>&1 &
