import type { IncomingMessage } from 'node:http';
import type { PeekedBody } from '../../contracts/mechanism.js';
import { BODY_TIMEOUT_MS } from '../../pipeline/body-fields.js';

/**
 * Reads the start of the body, and puts it back for the application. `unshift` must run in the same tick as the last
 * read, before the stream emits `end`.
 */
export function peekNodeBody(req: IncomingMessage & { body?: unknown }, limit: number): Promise<PeekedBody> {
  if (req.readableEnded) return Promise.resolve({ parsed: req.body });
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    const contentLength = Number(req.headers['content-length'] ?? Number.NaN);
    let length = 0;
    const finish = (isWhole: boolean): void => {
      clearTimeout(timer);
      req.off('readable', onReadable).off('end', onEnd).off('close', onCutShort);
      const bytes = Buffer.concat(chunks);
      if (bytes.length > 0 && !req.readableEnded) req.unshift(bytes);
      // Node needs one turn of the event loop to notice that the `readable` listener is gone.
      setImmediate(resolve, { bytes, isWhole });
    };
    const onReadable = (): void => {
      while (req.readableLength > 0 && length <= limit) {
        const chunk = Buffer.from(req.read() as Buffer | string);
        chunks.push(chunk);
        length += chunk.length;
      }
      if (length > limit) finish(false);
      else if (req.complete || length === contentLength) finish(true);
      else req.read(0);
    };
    const [onEnd, onCutShort] = [(): void => finish(true), (): void => finish(false)];
    const timer = setTimeout(onCutShort, BODY_TIMEOUT_MS);
    if (contentLength === 0 || (req.complete && req.readableLength === 0)) finish(true);
    else if (req.destroyed) onCutShort();
    else req.on('readable', onReadable).on('end', onEnd).on('close', onCutShort);
  });
}

/** Reads the start of a copy of the body. */
export async function peekFetchBody(request: Request, limit: number): Promise<PeekedBody> {
  if (request.bodyUsed) return { parsed: undefined };
  const reader = request.body && request.clone().body?.getReader();
  const chunks: Uint8Array[] = [];
  let [length, isWhole, isTimedOut] = [0, !reader, false];
  // Not awaited: cancelling a clone settles only when the original is cancelled too.
  const cancelReader = (): void => void reader?.cancel().catch(() => undefined);
  const timer = setTimeout(() => {
    isTimedOut = true;
    cancelReader();
  }, BODY_TIMEOUT_MS);
  while (reader && length <= limit) {
    const chunk = await reader.read().catch(() => undefined);
    isWhole = chunk?.done === true && !isTimedOut;
    if (chunk?.value === undefined) break;
    chunks.push(chunk.value);
    length += chunk.value.length;
  }
  clearTimeout(timer);
  cancelReader();
  return { bytes: Buffer.concat(chunks), isWhole };
}
