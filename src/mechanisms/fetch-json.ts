const TIMEOUT_MS = 5000;
const MAX_REPLY_BYTES = 1024 * 1024;

export class StatusError extends Error {
  readonly status: number;

  /** The `error` in the body of a 400. */
  readonly oauthError: string | undefined;

  constructor(url: URL, status: number, body: string) {
    super(`${url.origin}${url.pathname} answered ${status}`);
    this.status = status;
    this.oauthError = /"error"\s*:\s*"(\w+)"/.exec(body)?.[1];
  }
}

export interface Call {
  readonly headers?: Readonly<Record<string, string>>;
  /** With it, the call is a POST. */
  readonly body?: URLSearchParams;
  readonly timeout?: number;
}

/** Fetches JSON within a time and size limit. Redirects are not followed: one could lead to plain HTTP. */
export async function fetchJson(
  url: URL,
  closed: AbortSignal,
  { headers: own, body, timeout = TIMEOUT_MS }: Call = {},
): Promise<unknown> {
  const where = `${url.origin}${url.pathname}`;
  const controller = new AbortController();
  const abort = (): void => controller.abort(new Error('the gate is closed'));
  const timer = setTimeout(() => controller.abort(new Error(`no answer within ${timeout} ms`)), timeout);
  closed.addEventListener('abort', abort);
  try {
    closed.throwIfAborted();
    const headers = { accept: 'application/json, application/jwk-set+json', ...own };
    const response = await fetch(url, {
      headers,
      ...(body && { method: 'POST', body }),
      redirect: 'manual',
      signal: controller.signal,
    });
    if (!response.ok)
      throw new StatusError(url, response.status, response.status === 400 ? await readBounded(response) : '');
    return JSON.parse(await readBounded(response));
  } catch (error) {
    if (error instanceof StatusError) throw error;
    if (error instanceof SyntaxError) throw new Error(`${where} did not answer with JSON`);
    throw new Error(`cannot fetch ${where}`, { cause: (error as Error).cause ?? error });
  } finally {
    clearTimeout(timer);
    closed.removeEventListener('abort', abort);
    // Frees the connection when the body was not read to its end.
    abort();
  }
}

async function readBounded({ body }: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES) throw new Error('the answer is larger than 1 MiB');
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}
