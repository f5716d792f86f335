"""Mounts FOLDER at MOUNT_POINT, read-only, through /dev/fuse. The kernel caches nothing, and listings give no types.

usage: fuse-server.py FOLDER MOUNT_POINT

The mount hangs while the server is stopped, and SIGCONT ends that. It stops itself between two requests:
after a byte on stdin, once no file is open; and after each request with the opcode that FOLDER/.hang-on holds.
FOLDER/.delay holds seconds to add to each READ.
"""
import ctypes, errno, os, select, signal, struct, sys, time

LOOKUP, FORGET, GETATTR, READLINK, OPEN, READ, RELEASE, FLUSH, INIT = 1, 2, 3, 5, 14, 15, 18, 25, 26
OPENDIR, READDIR, RELEASEDIR, ACCESS, INTERRUPT, BATCH_FORGET = 27, 28, 29, 34, 36, 42
DIRECT_IO = 1

folder, mount_point = map(os.fsencode, sys.argv[1:])
device = os.open('/dev/fuse', os.O_RDWR)
options = f'fd={device},rootmode=40000,user_id={os.getuid()},group_id={os.getgid()}'.encode()
if ctypes.CDLL(None, use_errno=True).mount(b'test', mount_point, b'fuse', ctypes.c_ulong(0), options) != 0:
    sys.exit(f'cannot mount: {os.strerror(ctypes.get_errno())}')

# A node is an O_PATH descriptor, so it follows its file through a rename.
nodes = {1: os.open(folder, os.O_PATH)}
listings = {}
open_files = set()


def attributes(node):
    s = os.fstat(nodes[node])
    seconds, nanoseconds = divmod(s.st_mtime_ns, 10**9)
    times = [seconds] * 3 + [nanoseconds] * 3
    return struct.pack('6Q10I', s.st_ino, s.st_size, s.st_blocks, *times, s.st_mode, s.st_nlink, 0, 0, 0, 4096, 0)


def setting(name):
    try:
        with open(os.path.join(folder, name)) as file:
            return float(file.read() or 0)
    except FileNotFoundError:
        return 0


def answer(opcode, node, body):
    if opcode == INIT:
        return struct.pack('4I2HI', 7, 22, 0, 0, 0, 0, 4096)
    if opcode == LOOKUP:
        found = os.open(body.rstrip(b'\0'), os.O_PATH | os.O_NOFOLLOW, dir_fd=nodes[node])
        child = os.fstat(found).st_ino + 1
        if nodes.setdefault(child, found) != found:
            os.close(found)
        return struct.pack('4Q2I', child, 0, 0, 0, 0, 0) + attributes(child)
    if opcode == GETATTR:
        return bytes(16) + attributes(node)
    if opcode == READLINK:
        return os.readlink(b'', dir_fd=nodes[node])
    if opcode in (OPEN, OPENDIR):
        handle = os.open(f'/proc/self/fd/{nodes[node]}', os.O_RDONLY)
        if opcode == OPEN:
            open_files.add(handle)
        else:
            listings[handle] = [os.fsencode(name) for name in os.listdir(handle)]
        return struct.pack('Q2I', handle, DIRECT_IO if opcode == OPEN else 0, 0)
    if opcode == READ:
        handle, offset, size = struct.unpack_from('2QI', body)
        time.sleep(setting(b'.delay'))
        return os.pread(handle, size, offset)
    if opcode == READDIR:
        handle, offset, size = struct.unpack_from('2QI', body)
        data = b''
        for following, name in enumerate(listings[handle][offset:], offset + 1):
            entry = struct.pack('2Q2I', following, following, len(name), 0) + name + bytes(-len(name) % 8)
            if len(data) + len(entry) > size:
                break
            data += entry
        return data
    if opcode in (RELEASE, RELEASEDIR):
        (handle,) = struct.unpack_from('Q', body)
        open_files.discard(handle)
        os.close(handle)
        return b''
    if opcode in (FLUSH, ACCESS):
        return b''
    raise OSError(errno.ENOSYS, 'not served')


print('mounted', flush=True)
while True:
    if 0 in select.select([device] if open_files else [device, 0], [], [])[0]:
        if not os.read(0, 1):
            break
        os.kill(os.getpid(), signal.SIGSTOP)
        continue
    request = os.read(device, 1 << 17)
    _, opcode, unique, node = struct.unpack_from('2I2Q', request)
    if opcode in (FORGET, BATCH_FORGET, INTERRUPT):
        continue
    try:
        status, reply = 0, answer(opcode, node, request[40:])
    except OSError as error:
        status, reply = -error.errno, b''
    try:
        os.write(device, struct.pack('IiQ', 16 + len(reply), status, unique) + reply)
    except FileNotFoundError:
        pass  # The caller has been killed.
    if opcode == setting(b'.hang-on'):
        os.kill(os.getpid(), signal.SIGSTOP)
