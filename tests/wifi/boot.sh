#!/bin/sh
# Boots Debian's kernel in QEMU, and runs one case of tests/wifi/guest there. Exits with its status.
# The guest sees this machine's files, has no network, and keeps its changes on a disk in OUT.
#
#   boot.sh prepare CACHE
#   boot.sh sh|systemd CACHE OUT PYTHON CASE [ARGUMENTS]
set -eu
PATH=$PATH:/usr/sbin:/sbin
project=$(realpath "$(dirname "$0")/../..")
init=$1
cache=$2

# Before 6.12, the simulated radios do not use mac80211's own queues.
kernel_package() {
  for name in ${KERNEL:-linux-image-6.12-amd64 linux-image-amd64}; do
    apt-cache depends "$name" 2>/dev/null | sed -n 's/.*Depends: //p' | grep -m 1 '^linux' && return
  done
  echo "apt knows no Debian kernel; run apt-get update, or name a package in KERNEL" >&2
  return 1
}

# The kernel is unpacked, and not installed.
fetch_kernel() {
  image=$(kernel_package)
  mkdir -p "$cache"
  (cd "$cache" && apt-get -qq download "$image" wireless-regdb)
  for package in "$cache"/*.deb; do dpkg -x "$package" "$cache/root" && rm "$package"; done
  [ -e "$cache/root/lib" ] || ln -s usr/lib "$cache/root/lib"
  depmod -b "$cache/root" "${image#linux-image-}"
  echo "${image#linux-image-}" >"$cache/release"
}

make_initramfs() {
  tree=$cache/initramfs
  rm -rf "$tree"
  mkdir -p "$tree/modules" "$tree/host" "$tree/changes" "$tree/new" "$tree/dev"
  cp "$(command -v busybox)" "$tree/busybox"
  modprobe -d "$cache/root" -S "$(cat "$cache/release")" -a --show-depends \
    virtio_pci virtio_blk 9pnet_virtio 9p overlay ext4 |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
    cp "$module" "$tree/modules"
    basename "$module"
  done >"$tree/order"
  cat >"$tree/init" <<'INIT'
#!/busybox sh
for module in $(/busybox cat /order); do /busybox insmod "/modules/$module"; done
share="/busybox mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000"
$share,ro,cache=loose host /host
/busybox mount -t devtmpfs none /dev
/busybox mount -t ext4 /dev/vda /changes
/busybox mkdir -p /changes/upper /changes/work
/busybox mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work none /new
/busybox mkdir -p /new/out
$share out /new/out
/busybox mount -t devtmpfs none /new/dev
exec /busybox switch_root /new /bin/sh /out/start.sh
INIT
  chmod +x "$tree/init"
  (cd "$tree" && find . | cpio --quiet -o -H newc) >"$cache/initramfs.cpio"
}

if [ "$init" = prepare ]; then
  [ -e "$cache/release" ] || fetch_kernel
  make_initramfs
  exit
fi

out=$3
python=$4
shift 4
release=$(cat "$cache/release")
[ -e "$out/disk" ] || mkfs.ext4 -q "$out/disk" 512M >/dev/null
rm -f "$out/status"

cat >"$out/case.sh" <<CASE
export PATH='${python%/*}:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin' PYTHONPATH='$project'
export HOME=/root LANG=C.UTF-8 PYTHONUNBUFFERED=1
cd /out
'$python' -S -m tests.wifi.guest.cases $*
echo \$? >status
dmesg >kernel.log
sync
busybox poweroff -f
CASE

cat >"$out/start.sh" <<START
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
mount -t proc none /proc
mount -t sysfs none /sys
mount -t debugfs none /sys/kernel/debug
mount -t tmpfs none /run
mkdir -p /dev/shm /lib/modules /lib/firmware
ln -s /proc/self/fd /dev/fd
ln -sfn '$cache/root/lib/modules/$release' /lib/modules/$release
for file in regulatory.db regulatory.db.p7s; do
  ln -sf '$cache/root/lib/firmware/'\$file-upstream /lib/firmware/\$file
done
[ $init = systemd ] || exec sh /out/case.sh
# Of this machine's services, only Open vSwitch starts in the guest.
cat >/etc/systemd/system/case.service <<UNIT
[Unit]
Wants=openvswitch-switch.service
[Service]
ExecStart=/bin/sh /out/case.sh
StandardOutput=file:/dev/console
UNIT
: >/etc/fstab
ln -sf /dev/null /etc/systemd/system/systemd-tmpfiles-setup.service # it would empty /tmp
exec /lib/systemd/systemd --unit=case.service --show-status=no
START

# With -icount, guest time is a nanosecond for each instruction, however busy this machine is.
# Without norandmaps, QEMU would translate each program anew every time that it starts.
timeout --foreground 2400 qemu-system-x86_64 -accel tcg -cpu Nehalem -m 2048 -icount shift=0 \
  -nic none -display none -monitor none -serial stdio -no-reboot \
  -kernel "$cache/root/boot/vmlinuz-$release" -initrd "$cache/initramfs.cpio" \
  -append "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off norandmaps nokaslr cryptomgr.notests" \
  -drive "file=$out/disk,format=raw,if=virtio" \
  -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
  -virtfs "local,path=$out,mount_tag=out,security_model=none" </dev/null
exit "$(cat "$out/status" 2>/dev/null || echo 1)"
