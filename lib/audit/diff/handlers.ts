import { groupBy, unique } from '../../common/collections';
import type { Policy, Registry } from '../../policy/policy';
import { handlerFile } from '../../policy/registry';
import { type Code, HandlerCode } from './handler-code';

/** Something that a handler depends on and that could not be compared. */
export interface Unseen {
  readonly reason: string;
  readonly policies: readonly string[];
}

/** The code behind the handlers of two policy files. */
export class Handlers {
  readonly unseen: readonly Unseen[];
  /** The modules that both files share. Two files in one folder may well, so that is no finding. */
  readonly notes = new Set<string>();
  private readonly codes = new Map<Policy, Code>();
  private readonly prints = new Map<Policy, string>();

  constructor(before: Registry, after: Registry) {
    const gaps: { reason: string; policy: string }[] = [];
    const current = new Map<string, Code>();
    const currentFiles = new Set<string | undefined>();
    for (const registry of [after, before]) {
      const reader = new HandlerCode(registry.file);
      for (const policy of registry.policies) {
        const { body } = policy;
        if (body.kind !== 'handler') continue;
        const module = body.text.trim().replace(/#[^#/\\]+$/, '');
        const file = handlerFile(body.path);
        const code = file === undefined ? current.get(module) : reader.of(file);
        this.prints.set(policy, `handler ${code?.digest ?? module} ${body.export}`);
        if (!code) continue;
        this.codes.set(policy, code);
        const add = (reason: string) => gaps.push({ reason, policy: policy.name });
        if (registry === after) {
          current.set(module, code);
          for (const { path } of code.parts.values()) if (path !== undefined) currentFiles.add(path);
          code.gaps.forEach(add);
          continue;
        }
        // Past a shared module, all is shared.
        const shared = [...code.parts].find(([, { path }]) => currentFiles.has(path));
        if (shared)
          this.notes.add(
            `There is only one version of ${shared[1] === [...code.parts.values()][0] ? module : shared[0]}, so a change to it cannot be seen. Take the old file from a checkout of its own.`,
          );
      }
    }
    this.unseen = [...groupBy(gaps, (gap) => gap.reason)].map(([reason, group]) => ({
      reason,
      policies: unique(group.map((gap) => gap.policy)),
    }));
  }

  /** Equal for handlers with the same code. Empty for a policy that has none. */
  print(policy: Policy): string {
    return this.prints.get(policy) ?? '';
  }

  parts(policy: Policy): Code['parts'] {
    return this.codes.get(policy)?.parts ?? new Map();
  }
}
