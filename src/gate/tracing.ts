import type { Decision } from '../contracts/decision.js';

export type AnnotateSpan = (decision: Decision) => void;

/** Where OpenTelemetry's API is installed: puts a decision on the span that is active. Names of users stay out. */
export async function openTracing(): Promise<AnnotateSpan | undefined> {
  const api = await import('@opentelemetry/api').catch(() => undefined);
  return (
    api &&
    (({ outcome, code, chain, rule, principal }) => {
      const span = api.trace.getActiveSpan();
      if (!span?.isRecording()) return;
      span.setAttributes({
        'gatechain.outcome': outcome,
        'gatechain.code': code ?? undefined,
        'gatechain.chain': chain ?? undefined,
        'gatechain.rule': rule ?? undefined,
        'gatechain.via': principal.via,
      });
    })
  );
}
