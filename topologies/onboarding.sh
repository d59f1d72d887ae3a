#!/bin/sh
# Makes this machine a switch of a uav-handover mesh. Run it as root, once Open vSwitch is running.
#
#   (no argument)  joins the mesh, until the machine or Open vSwitch restarts
#   install        joins it, and has systemd keep it there: after each boot, restart or reload
#   check          changes nothing, and says what is wrong with this machine
#   undo           takes everything back
set -eu
PATH=$PATH:/usr/sbin:/sbin

# settings

fail() { echo "onboard: $*" >&2; exit 1; }
vsctl() { ovs-vsctl --timeout=30 "$@"; }
ofctl() { ovs-ofctl -O OpenFlow13 "$@"; }
note() { vsctl br-get-external-id "$bridge" "uav-handover-$1"; }
keep() { vsctl --no-wait br-set-external-id "$bridge" "uav-handover-$1" "$2"; }
has() { command -v "$1" >/dev/null; }
problem() { echo "onboard: $*" >&2; problems=$((problems + 1)); }
wifi_says() { iw dev "$1" info 2>/dev/null | sed -n "s/^[[:space:]]*$2 //p"; }
wifi_type() { wifi_says "$1" type; }
merges() { ethtool -k "$1" 2>/dev/null | grep -q "^$2: on"; }
seeks_paths() { [ "$(iw dev "$1" get mesh_param mesh_nolearn 2>/dev/null)" = 0 ]; }
has_flag() { ip -o link show dev "$1" | grep -q "[<,]$2[,>]"; }

problems=0
installed=/usr/local/sbin/$service
unit=/etc/systemd/system/$service.service
drop_in=/etc/systemd/system/ovs-vswitchd.service.d/$service.conf
unmanaged=/etc/NetworkManager/conf.d/$service.conf
merging="gro:generic-receive-offload lro:large-receive-offload"

# Runs a function on each radio and its frequency, which is empty without --wifi.
each_radio() {
  action=$1
  # shellcheck disable=SC2086 # one word for each radio
  set -- $frequencies
  for radio in $radios; do
    "$action" "$radio" "${1:-}"
    [ $# = 0 ] || shift
  done
}

# A Raspberry Pi's radio names a channel even when it has joined nothing, so that proves little.
has_joined() {
  if [ "$(wifi_type "$1")" = "mesh point" ]; then
    [ "$(wifi_says "$1" channel)" ]
  else
    [ "$(wifi_says "$1" ssid)" ]
  fi
}

is_in_our_network() {
  if [ "$wifi" = ad-hoc ]; then
    [ "$(wifi_type "$1")" = IBSS ] && [ "$(wifi_says "$1" ssid)" = "$network" ] || return 1
  else
    [ "$(wifi_type "$1")" = "mesh point" ] || return 1
    # Not every iw names the network of a mesh point.
    case $(wifi_says "$1" meshid) in "" | "$network") ;; *) return 1 ;; esac
  fi
  wifi_says "$1" channel | grep -q "($2[. ]"
}

is_managed() {
  has nmcli && LC_ALL=C nmcli -g GENERAL.STATE device show "$1" 2>/dev/null | grep -qv unmanaged
}

has_supplicant() {
  grep -las wpa_supplicant /proc/[0-9]*/comm | while read -r file; do
    tr '\0' ' ' <"${file%comm}cmdline"
    echo
  done | grep -Eq -- "-i ?$1( |\$)"
}

has_address() { ip -o -4 address show dev "$bridge" 2>/dev/null | grep -qF " $address/$prefix "; }
has_starting_rules() { ofctl dump-flows "$bridge" "cookie=$start/-1" 2>/dev/null | grep -q cookie=; }

# Sets a kernel setting, and keeps its first value for `undo`.
tune() {
  [ -e "/proc/sys/net/$1" ] || return 0
  tuned=$(note tuned)
  case " $tuned" in *" $1="*) ;; *) keep tuned "$tuned$1=$(cat "/proc/sys/net/$1") " ;; esac
  echo "$2" >"/proc/sys/net/$1"
}

undo() {
  if [ -e "$installed" ]; then
    systemctl disable --now --quiet "$service"
    rm -f "$installed" "$unit" "$drop_in"
    systemctl daemon-reload
  fi
  if [ -e "$unmanaged" ]; then
    rm "$unmanaged"
    nmcli general reload conf || true
    for radio in $radios; do nmcli device set "$radio" managed yes || true; done
  fi
  vsctl br-exists "$bridge" || return 0
  [ "$(note member)" ] || fail "this script did not make the bridge $bridge, and leaves it alone"
  for setting in $(note tuned); do
    [ ! -e "/proc/sys/net/${setting%=*}" ] || echo "${setting#*=}" >"/proc/sys/net/${setting%=*}"
  done
  for radio in $(note radios); do
    [ -z "$(note "allmulticast-$radio")" ] || ip link set dev "$radio" allmulticast off || true
    [ -z "$(note "nolearn-$radio")" ] || iw dev "$radio" set mesh_param mesh_nolearn=0 || true
    for offload in $merging; do
      [ -z "$(note "${offload%:*}-$radio")" ] || ethtool -K "$radio" "${offload%:*}" on || true
    done
    [ -z "$(note "joined-$radio")" ] || leave_network "$radio"
  done
  [ -z "$(note tls)" ] || vsctl del-ssl
  vsctl del-br "$bridge"
}

# What keeps this machine from joining. Each problem comes with the way to mend it.
check_machine() {
  [ "$(id -u)" = 0 ] || problem "run this as root"
  ip -V 2>&1 | grep -q iproute2 || problem "ip is missing, or is BusyBox's; install iproute2"
  if [ "$datapath" = netdev ]; then
    has ethtool || problem "ethtool is missing, and TCP fails without it; install ethtool"
  fi
  if ! has ovs-vsctl; then
    problem "Open vSwitch is missing; install openvswitch-switch"
  elif ! ovs-vsctl --timeout=5 show >/dev/null 2>&1; then
    problem "Open vSwitch does not answer; start it with: systemctl start openvswitch-switch"
  elif vsctl br-exists "$bridge" && [ -z "$(note member)" ]; then
    problem "a bridge $bridge exists already; remove it, or print this script with another --bridge"
  fi
  for file in "$key" "$certificate" "$authority"; do
    [ -z "$file" ] || [ -r "$file" ] || problem "cannot read $file; copy it to this machine"
  done
  for radio in $radios; do
    if ! ip link show dev "$radio" >/dev/null 2>&1; then
      problem "there is no interface $radio; \`ip link\` lists those that --radio may name"
    elif ! has iw && { [ "$wifi" ] || [ -e "/sys/class/net/$radio/phy80211" ]; }; then
      problem "iw is missing, which $radio needs; install iw"
    elif [ -z "$wifi" ]; then
      check_forwarding "$radio"
    elif [ -z "$(wifi_type "$radio")" ]; then
      problem "$radio is no Wi-Fi interface; print this script without --wifi"
    fi
  done
  [ -z "$wifi" ] || each_radio check_wifi
}

# What keeps a radio from the network that this script makes it join.
check_wifi() {
  if has_supplicant "$1"; then
    problem "wpa_supplicant holds $1; stop it for good with: systemctl disable --now \
wpa_supplicant@$1 (if dhcpcd starts it, add \`nohook wpa_supplicant\` to /etc/dhcpcd.conf)"
  fi
  abilities=$(iw phy "phy$(wifi_says "$1" wiphy)" info 2>/dev/null) || return 0
  if [ "$wifi" = ad-hoc ]; then mode=IBSS; else mode="mesh point"; fi
  echo "$abilities" | grep -q "\* $mode\$" ||
    problem "$1 cannot do $wifi; print this script with the other kind of --wifi"
  if echo "$abilities" | grep -Eq "\* $2(\.0)? MHz.*radar detection"; then
    problem "$1 must watch for radar on $2 MHz, and cannot in a mesh; print this script with \
another --channel, such as 36"
  fi
}

# A radio that relays by itself makes a link appear between drones that cannot hear each other. The
# controller would then call the drone between them safe to switch off.
check_forwarding() {
  mode=$(wifi_type "$1")
  if ip -d link show dev "$1" | grep -q '^ *batadv '; then
    problem "$1 forwards by itself, as batman-adv; name the radio under it instead"
  elif [ "$mode" = AP ] && [ "$address" != "$controller" ]; then
    problem "$1 forwards by itself, as an access point; print this script with --wifi"
  elif [ "$mode" = "mesh point" ] && [ "$(iw dev "$1" get mesh_param mesh_fwding)" != 0 ]; then
    problem "$1 forwards by itself; stop that with: iw dev $1 set mesh_param mesh_fwding=0"
  fi
}

# What lets the script run, but keeps the radio from its neighbours.
check_radio() {
  if [ -z "$wifi" ] && is_managed "$1"; then
    problem "NetworkManager controls $1; stop that for good with: printf '[device-$1]\\\\n\
match-device=interface-name:$1\\\\nmanaged=0\\\\n' >${unmanaged%/*}/$1.conf; systemctl restart NetworkManager"
  fi
  for switch in "/sys/class/net/$1/phy80211"/rfkill*/state; do
    [ ! -e "$switch" ] || [ "$(cat "$switch")" = 1 ] ||
      problem "$1 is switched off; try: rfkill unblock wifi"
  done
  if [ -z "$wifi" ] && [ "$(wifi_type "$1")" ] && ! has_joined "$1"; then
    problem "$1 has joined no network; join one, or print this script with --wifi"
  fi
}

# What a machine that has joined may have lost since.
check_port() {
  if [ "$(vsctl port-to-br "$1" 2>/dev/null)" != "$bridge" ] || ! has_flag "$1" UP; then
    problem "$1 is not a working port of $bridge; $again"
  elif [ "$wifi" ] && ! is_in_our_network "$1" "$2"; then
    problem "$1 has left the network $network; $again"
  elif [ "$wifi" ]; then
    check_forwarding "$1"
  fi
  [ -z "$wifi" ] || ! is_managed "$1" || problem "NetworkManager controls $1; $again"
  ! seeks_paths "$1" || problem "$1 loses multicast, for mesh_nolearn is off; $again"
}

check_offloads() {
  for name in $(vsctl list-ifaces "$bridge"); do
    for offload in $merging; do
      ! merges "$name" "${offload#*:}" ||
        problem "$name merges packets, which ruins TCP; run: ethtool -K $name ${offload%:*} off"
    done
  done
}

# The userspace datapath takes two bytes of each later fragment for a UDP checksum, and adjusts them
# when it changes an address. Only another userspace switch changes them back.
warn_of_mixed_datapaths() {
  echo "onboard: multicast datagrams that exceed the MTU are lost between this switch and one on the \
kernel's datapath; to send such, print every machine's script with: uavctl onboard --datapath netdev"
}

check_member() {
  again="run this script again"
  has_address || problem "$bridge does not have the address $address/$prefix; $again"
  has_starting_rules ||
    problem "the starting rules are gone, as after a restart; $again, with the argument install"
  ip route show 224.0.0.0/4 | grep -q "dev $bridge " ||
    problem "multicast has no route to $bridge; $again"
  each_radio check_port
  [ "$datapath" != netdev ] || check_offloads
  if [ "$(vsctl get Controller "$bridge" is_connected 2>/dev/null)" != true ]; then
    echo "onboard: no controller is connected; one must run at $controller:$port, within reach"
  fi
}

check() {
  check_machine
  for radio in $radios; do check_radio "$radio"; done
  if [ "$datapath" = system ] && [ ! -e /sys/module/openvswitch ] && ! modprobe -n openvswitch 2>/dev/null; then
    problem "the kernel has no openvswitch module; print this script with --datapath netdev"
  fi
  [ "$datapath" != netdev ] || warn_of_mixed_datapaths
  [ "$problems" = 0 ] || exit 1
  if ! vsctl br-exists "$bridge"; then
    echo "onboard: this machine is ready to join; run this script with no argument"
    return
  fi
  check_member
  [ "$problems" = 0 ] || exit 1
  echo "onboard: this machine is set up as it should be"
}

leave_network() {
  iw dev "$1" ibss leave 2>/dev/null || iw dev "$1" mesh leave 2>/dev/null || true
}

# Takes a radio, its frequency, and perhaps the channel's width. Without a fixed cell, ad hoc radios
# that start together would each found their own.
join_network() {
  if [ "$wifi" = ad-hoc ]; then
    iw dev "$1" ibss join "$network" "$2" ${3:+"$3"} fixed-freq "$cell"
  else
    iw dev "$1" mesh join "$network" freq "$2" ${3:+"$3"} mesh_fwding=0
  fi
}

# `nmcli device set` lasts only until the next boot, and the file only counts from then on.
take_from_network_manager() {
  is_managed "$1" || return 0
  mkdir -p "${unmanaged%/*}"
  for name in $radios; do
    printf '[device-%s]\nmatch-device=interface-name:%s\nmanaged=0\n' "$name" "$name"
  done >"$unmanaged"
  nmcli device set "$1" managed no
  ! is_managed "$1" || fail "NetworkManager does not let go of $1"
}

set_wifi() {
  take_from_network_manager "$1"
  wanted="$wifi $country $2 $network"
  if [ "$(note "joined-$1")" = "$wanted" ] && is_in_our_network "$1" "$2"; then
    [ "$wifi" = ad-hoc ] || iw dev "$1" set mesh_param mesh_fwding=0
    return
  fi
  iw reg set "$country"
  for _ in 1 2 3 4 5; do # the kernel takes a moment to load the country's rules
    iw reg get | grep -q "^country $country" || sleep 1
  done
  leave_network "$1"
  ip link set dev "$1" down
  if [ "$wifi" = ad-hoc ]; then type=ibss; else type=mp; fi
  iw dev "$1" set type "$type" || fail "$1 cannot do $wifi; try the other kind of --wifi"
  ip link set dev "$1" up
  join_network "$1" "$2" HT20 2>/dev/null || join_network "$1" "$2" ||
    fail "$1 cannot start a network on $2 MHz in $country; \`iw list\` shows its channels"
  keep "joined-$1" "$wanted"
  for _ in $(seq 20); do # an ad hoc radio first looks for the others
    ! is_in_our_network "$1" "$2" || return 0
    sleep 1
  done
  fail "$1 has not joined $network on $2 MHz; \`iw dev $1 info\` shows what it does"
}

# The userspace datapath cannot send on a packet that was merged from several.
stop_merging() {
  for offload in $merging; do
    if merges "$1" "${offload#*:}"; then
      keep "${offload%:*}-$1" true
      ethtool -K "$1" "${offload%:*}" off || true
      ! merges "$1" "${offload#*:}" || fail "$1 cannot turn ${offload%:*} off; use --datapath system"
    fi
  done
}

set_radio() {
  [ -z "$wifi" ] || set_wifi "$1" "$2"
  [ "$datapath" != netdev ] || stop_merging "$1"
  # Probes go to a group address, and Wi-Fi ignores the promiscuous mode that the switch asks for.
  has_flag "$1" ALLMULTI || keep "allmulticast-$1" true
  ip link set dev "$1" allmulticast on
  # On a path that 802.11s has found, Linux writes over a frame's addresses as it sends it. The
  # switch's next copy of a multicast packet shares those bytes, and is lost.
  if seeks_paths "$1"; then
    keep "nolearn-$1" true
    iw dev "$1" set mesh_param mesh_nolearn=1
  fi
}

# Open vSwitch 3.1.0 counts no processors in the first 10 s after boot. A bridge that it makes in
# the kernel then has no threads for packets.
wait_after_boot() {
  while [ "$datapath" = system ] && [ "$(cut -d . -f 1 /proc/uptime)" -lt 11 ]; do sleep 1; done
}

install_service() {
  [ "$0" -ef "$installed" ] || install -D -m 755 "$0" "$installed"
  cat >"$unit" <<UNIT
[Unit]
Description=Membership of a uav-handover mesh
After=ovs-vswitchd.service
StartLimitIntervalSec=0

[Service]
ExecStart=$installed watch
# A radio may appear late.
Restart=on-failure
RestartSec=2

[Install]
WantedBy=ovs-vswitchd.service
UNIT
  mkdir -p "${drop_in%/*}"
  printf '[Service]\nExecStartPre=%s wait-after-boot\n' "$installed" >"$drop_in"
  systemctl daemon-reload
  systemctl enable --now --quiet openvswitch-switch
  systemctl enable --quiet "$service"
  systemctl restart "$service"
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
  # shellcheck disable=SC2086 # the commands that make the ports for heartbeats
  vsctl "$@" $slots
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
  if [ "$datapath" = netdev ]; then
    ethtool -K "$bridge" tx off >/dev/null 2>&1 || true
  fi
  earlier=$(note address)
  if [ "$earlier" ] && [ "$earlier" != "$address/$prefix" ]; then
    ip address del "$earlier" dev "$bridge" 2>/dev/null || true
  fi
  keep address "$address/$prefix"
  ip address replace "$address/$prefix" dev "$bridge"
  ip link set dev "$bridge" up
  # A host joins groups by its default route, which may be an uplink. A route of the user's wins.
  ip route replace 224.0.0.0/4 dev "$bridge" metric 1000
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
    vsctl -- --id=@c create Controller "target=\"$target\"" \
      -- set Bridge "$bridge" controller=@c >/dev/null
  vsctl set Controller "$bridge" max_backoff=1000 inactivity_probe=15000
}

# Open vSwitch 3.1 heeds those two times only if its settings change while it is connected.
apply_times_once_connected() {
  established=":$(printf %04X "$port") 01 "
  while grep -q "^ *$bridge:" /proc/net/dev; do
    # The database shows a connection up to 5 s late, and the kernel shows it at once.
    if grep -q "$established" /proc/net/tcp; then
      is_connected=$(vsctl get Controller "$bridge" is_connected) || return 0
      vsctl --no-wait set Bridge "$bridge" "other_config:connected-at=$(date +%s)"
      [ "$is_connected" != true ] || return 0
    fi
    sleep 1
  done
}

starting_rules() {
  own="tcp,in_port=LOCAL,nw_src=$address,nw_dst=$controller,tp_dst=$port"
  for way in "nw_dst=$controller,tp_dst=$port" "nw_src=$controller,tp_src=$port"; do
    echo "cookie=$start,priority=$stray,tcp,$way,ip_dscp=$dscp,actions=drop"
  done
  # The controller reads from this rule who we are. It takes our packets while no flow's rule does.
  identity_rule="cookie=$start,priority=$identity,$own"
  if [ "$address" = "$controller" ]; then
    echo "$identity_rule,actions=drop"
    return
  fi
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
  # All who hear us then get them, so that a restarted controller can reset our old connection.
  echo "$identity_rule,actions=mod_dl_dst:$call_mac$calls"
  # An attempt to connect goes by a flow's rule, if there is one, and to all who hear us.
  echo "cookie=$start,priority=$call,$own,tcp_flags=+syn,actions=load:0->NXM_OF_IN_PORT[],\
resubmit(,0),mod_dl_dst:$call_mac$calls"
}

join() {
  check_machine
  [ "$problems" = 0 ] || exit 1
  wait_after_boot
  make_bridge
  each_radio set_radio
  set_address
  set_controller # before the rules, for a first controller empties the table
  rules=$(starting_rules)
  ofctl del-flows "$bridge" "cookie=$start/-1"
  echo "$rules" | ofctl add-flows "$bridge" -
  # With any other redirection the shell would keep a copy of our output open, and ssh would wait.
  (
    exec </dev/null >/dev/null 2>&1
    trap '' HUP
    apply_times_once_connected
  ) &
}

# Open vSwitch loses its rules in many ways, and systemd reports only some of them.
watch() {
  while :; do
    { has_starting_rules && has_address; } || join
    sleep 3
  done
}

case ${1:-} in
  "") join ;;
  install)
    [ -d /run/systemd/system ] || fail "install needs systemd; without it, run this at each boot"
    grep -qs '^install_service()' "$0" || fail "install needs this script in a file, or --install"
    join
    install_service
    ;;
  check) check ;;
  undo)
    [ "$(id -u)" = 0 ] || fail "run this as root"
    ovs-vsctl --timeout=5 show >/dev/null || fail "Open vSwitch does not answer; start it first"
    undo
    ;;
  watch) watch ;;
  wait-after-boot) wait_after_boot ;;
  *) fail "the argument may be install, check or undo" ;;
esac
