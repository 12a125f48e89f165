import { EstrelaError } from '../../common/errors';
import type { Subject } from '../../context/subject';
import { type Expression, isOperation, unbracketed } from '../../sql/tree';
import type { Assumptions } from '../assumptions';
import { type Attribute, attributeValue } from './bound-values';
import { compileMarked, type Condition, type Inputs } from './condition';
import { attributeAt } from './render';
import { type UserTest, UserTests } from './user-tests';

/** What is left of a condition: its text, or what it has come to. */
type Rest = string | boolean;

const folders = new WeakMap<Condition, Folder>();

/** Takes out of a condition what the user alone settles, such as `:user.role = 'admin'`. Undefined if every row then passes. */
export function foldCondition(condition: Condition, inputs: Inputs, assumptions: Assumptions): Condition | undefined {
  const { registry, engine, catalog, limits } = inputs;
  const folder = folders.get(condition) ?? new Folder(condition, { registry, engine, catalog, limits });
  folders.set(condition, folder);
  return folder.tests.size === 0 ? condition : folder.under(assumptions.ask(({ subject }) => folder.verdicts(subject)));
}

class Folder {
  /** The branches of its `and` and `or` that read no row. */
  readonly tests = new Map<Expression, UserTest>();
  private readonly attributes: readonly Attribute[];
  private readonly folded = new Map<string, Condition | undefined>();

  constructor(
    private readonly condition: Condition,
    private readonly inputs: Inputs,
  ) {
    const tests = new UserTests(condition, inputs.engine);
    const find = (node: Expression): void => {
      const test = tests.of(node);
      if (test) this.tests.set(node, test);
      else for (const branch of junctionOf(node)?.operands ?? []) find(branch);
    };
    find(condition.parsed.tree);
    this.attributes = condition.parsed.parameters.map((token) => attributeAt(token, condition, inputs.engine));
  }

  /** A letter for each test: it holds, it does not, or the engine has to tell. */
  verdicts(subject: Subject): string {
    try {
      // An attribute that cannot be bound is an error even in a branch that does not matter, so then all is left to fail later.
      for (const attribute of this.attributes) attributeValue(attribute, subject);
    } catch (error) {
      if (error instanceof EstrelaError) return '';
      throw error;
    }
    let verdicts = '';
    for (const test of this.tests.values()) {
      const truth = test(subject);
      verdicts += truth === undefined ? '?' : truth ? 't' : 'f';
    }
    return verdicts;
  }

  under(verdicts: string): Condition | undefined {
    const { condition, inputs } = this;
    if (!/[tf]/.test(verdicts)) return condition;
    if (this.folded.has(verdicts)) return this.folded.get(verdicts);
    const rest = this.restOf(
      condition.parsed.tree,
      new Map([...this.tests.keys()].map((node, index) => [node, verdicts[index]])),
    );
    const folded =
      rest === true
        ? undefined
        : { ...compileMarked(rest || '1 = 0', condition.policy, condition.table, inputs), never: rest === false };
    if (this.folded.size >= inputs.limits.cacheEntries) this.folded.clear();
    this.folded.set(verdicts, folded);
    return folded;
  }

  /** Under `and` and `or` alone, a branch that is unknown lets no more rows through than one that is false. */
  private restOf(node: Expression, verdicts: ReadonlyMap<Expression, string | undefined>): Rest {
    const verdict = verdicts.get(node);
    if (verdict === 't' || verdict === 'f') return verdict === 't';
    const junction = verdict === undefined ? junctionOf(node) : undefined;
    if (!junction) return this.condition.text.slice(node.start, node.end);
    const decisive = junction.operator === 'or';
    const rests = junction.operands
      .map((operand) => this.restOf(operand, verdicts))
      .filter((rest) => rest !== !decisive);
    if (rests.includes(decisive) || rests.length === 0) return rests.length > 0 ? decisive : !decisive;
    return rests.length === 1 ? String(rests[0]) : `(${rests.join(` ${junction.operator} `)})`;
  }
}

function junctionOf(written: Expression): { operator: string; operands: readonly Expression[] } | undefined {
  const node = unbracketed(written);
  return isOperation(node, 'and') || isOperation(node, 'or')
    ? { operator: node.operators[0], operands: node.operands }
    : undefined;
}
