#!/usr/bin/env bash
# Archives TREE in four shards on a real Dask scheduler with two workers, all on loopback, and
# extracts the result into ./out. The first try at shard 2 kills its worker, and that at shard 3 fails.
#
# usage: cluster.sh STOOK TREE
set -euo pipefail
stook=$(realpath "$1")
tree=$2
# A worker that loses its scheduler can ignore a gentler signal.
trap 'kill -KILL $(jobs -p) 2>/dev/null || true' EXIT

cat >flaky-stook <<END
#!/bin/sh
case "\$*" in
*"--shard 2/4"*) mkdir "$PWD/killed" 2>/dev/null && kill -KILL \$PPID && exit 1 ;;
*"--shard 3/4"*) mkdir "$PWD/failed" 2>/dev/null && exit 1 ;;
esac
exec "$stook" "\$@"
END
chmod +x flaky-stook

dask scheduler --host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 \
    --scheduler-file scheduler.json >scheduler.log 2>&1 &
for worker in 1 2; do
    dask worker --scheduler-file scheduler.json --host 127.0.0.1 --nthreads 1 --no-nanny \
        --no-dashboard --dashboard-address 127.0.0.1:0 >"worker$worker.log" 2>&1 &
done
address=$(timeout 60 python3 -c '
from distributed import Client
with Client(scheduler_file="scheduler.json") as client:
    client.wait_for_workers(2)
    print(client.scheduler.address)')

timeout 120 python3 "$(dirname "$0")/../../scripts/cluster.py" --scheduler "$address" \
    --stook "$PWD/flaky-stook" --shards 4 all.stook -C "$tree" .
[ -d killed ]
[ -d failed ]
"$stook" extract all.stook -C out
