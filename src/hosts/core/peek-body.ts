import type { IncomingMessage } from 'node:http';
import type { PeekedBody } from '../../contracts/mechanism.js';
import { BODY_TIMEOUT_MS } from '../../pipeline/body-fields.js';

/** Reads the start of the body and puts it back. That must be in the same turn as the last read, before the stream ends. */
export function peekAtMessage(req: IncomingMessage & { body?: unknown }, limit: number): Promise<PeekedBody> {
  if (req.readableEnded) return Promise.resolve({ parsed: req.body });
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    const declared = Number(req.headers['content-length'] ?? Number.NaN);
    let length = 0;
    const finish = (isWhole: boolean): void => {
      clearTimeout(timer);
      req.off('readable', read).off('end', ended).off('close', cut);
      const bytes = Buffer.concat(chunks);
      if (bytes.length > 0 && !req.readableEnded) req.unshift(bytes);
      // Node takes a turn to notice that nobody listens any more.
      setImmediate(resolve, { bytes, isWhole });
    };
    const read = (): void => {
      while (req.readableLength > 0 && length <= limit) {
        const chunk = Buffer.from(req.read() as Buffer | string);
        chunks.push(chunk);
        length += chunk.length;
      }
      if (length > limit) finish(false);
      else if (req.complete || length === declared) finish(true);
      else req.read(0);
    };
    const [ended, cut] = [(): void => finish(true), (): void => finish(false)];
    const timer = setTimeout(cut, BODY_TIMEOUT_MS);
    if (declared === 0 || (req.complete && req.readableLength === 0)) finish(true);
    else if (req.destroyed) cut();
    else req.on('readable', read).on('end', ended).on('close', cut);
  });
}

/** Reads the start of a copy of the body. */
export async function peekAtRequest(request: Request, limit: number): Promise<PeekedBody> {
  if (request.bodyUsed) return { parsed: undefined };
  const reader = request.body && request.clone().body?.getReader();
  const chunks: Uint8Array[] = [];
  let [length, isWhole, isLate] = [0, !reader, false];
  // It settles only when the original is cancelled too.
  const stop = (): void => void reader?.cancel().catch(() => undefined);
  const timer = setTimeout(() => {
    isLate = true;
    stop();
  }, BODY_TIMEOUT_MS);
  while (reader && length <= limit) {
    const chunk = await reader.read().catch(() => undefined);
    isWhole = chunk?.done === true && !isLate;
    if (chunk?.value === undefined) break;
    chunks.push(chunk.value);
    length += chunk.value.length;
  }
  clearTimeout(timer);
  stop();
  return { bytes: Buffer.concat(chunks), isWhole };
}
