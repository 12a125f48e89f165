import { once } from 'node:events';
import { connect } from 'node:net';

/**
 * One kept-alive connection that knows just enough HTTP for these servers. The client's own time counts on both
 * sides and pulls their ratio towards 1, and `fetch` would take about as long as the lighter routes do.
 */
export async function openConnection(port) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true });
  await once(socket, 'connect');
  let pending;
  socket.on('error', (error) => pending?.reject(error));
  socket.on('close', () => pending?.reject(new Error('The server closed the connection.')));
  socket.on('data', (chunk) => {
    pending.chunks.push(chunk);
    pending.received += chunk.length;
    pending.head ??= readHead(Buffer.concat(pending.chunks));
    const { head, chunks, received, resolve } = pending;
    if (head && received >= head.end)
      resolve({ status: head.status, text: () => Buffer.concat(chunks).toString('utf8', head.start) });
  });
  return {
    get: (path, user) =>
      new Promise((resolve, reject) => {
        pending = { chunks: [], received: 0, resolve, reject };
        socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n${user ? `X-Demo-User: ${user}\r\n` : ''}\r\n`);
      }),
    close: () => socket.destroy(),
  };
}

function readHead(bytes) {
  const length = bytes.indexOf('\r\n\r\n');
  if (length < 0) return undefined;
  const head = bytes.toString('latin1', 0, length);
  const start = length + 4;
  return { status: Number(head.slice(9, 12)), start, end: start + Number(/^content-length: (\d+)/im.exec(head)[1]) };
}
