// The parts of the API's replies that the page reads. /openapi.json has them all.

interface Traffic { packets: number; bytes: number }
interface Problem { line: number; column: number; message: string }

interface Revision {
  generation: number; digest: string; time: string; origin: string; actor: string;
  comment?: string; rules: number; confirm_by?: string;
}

interface Port {
  name: string; zone: string; peer?: string; driver: string; link_up: boolean; speed_mbps: number;
  rx_queues: number; steering: string; rx: Traffic; tx: Traffic;
  rx_missed: number; rx_errors: number; rx_no_mbuf: number; tx_errors: number; tx_too_large: number;
  held_down: boolean; fault?: string; reopened: number; driver_drops?: Record<string, number>;
}

interface Lcore { lcore: number; cpu: number; load: number; packets: number; flows: number; max_flows: number; stalled: boolean }

interface Status {
  time: string; healthy: boolean; unhealthy?: string; read_only: boolean; uptime_seconds: number; max_flows: number;
  ruleset: Revision;
  fleet?: { node: string; connected: boolean; error?: string; generation: number; refused?: string };
  ports: Port[]; lcores: Lcore[]; pools: { numa_node: number; size: number; in_use: number }[];
  counters: {
    classes: { class: string; passed: number; dropped: number }[];
    apps: { app: string; passed: number; dropped: number }[];
    hellos: Record<string, number>;
    drops: Record<string, number>; flows: number; flows_created: number;
  };
  drop_meanings: Record<string, string>;
}

interface Rule extends Traffic { position?: number; name: string; action: string; match?: string; summary?: string }
interface RuleList { total: number; rules: Rule[] }

interface Flow {
  id: string; class: string; rule: string; state: string; src: string; dst: string; src_port: number; dst_port: number;
  app?: string; server_name?: string; alpn?: string[];
  tube?: string; tube_state?: string; token?: string; declarations?: object; next_hop?: string;
  forward: Traffic; reverse: Traffic; started: string; last: string; expires: string;
}
interface FlowPage { flows: Flow[]; next?: string }
interface Talker extends Traffic { flow?: Flow; address?: string; flows: number }
interface Top { scanned: number; talkers: Talker[]; approximate?: boolean }

interface Answer {
  port: string; zone: string; class: string; verdict: string; rule: string; reason?: string; action?: string; state?: string;
  why_class: string; why_verdict: string; flow?: Flow; to?: string;
  app?: string; why_app?: string; message?: string; dns_name?: string; dns_type?: number; server_name?: string; alpn?: string[];
  src?: string; dst?: string; src_port?: number; dst_port?: number;
  magic?: object; plus?: object; spud?: object; umtp?: object; options?: object;
}

interface AddressSet {
  name: string; in_use: boolean; size: number; from_ruleset: number; from_api: number; bans: number;
  memory_bytes: number; changed?: string; problem?: string;
}

interface Rates { packets_per_second: number; bytes_per_second: number; samples: number }
interface Talkers { total: Rates; top: (Rates & { key: string })[] }

interface Cost { dropped: number; of: number }
interface SuggestedRule { yaml: string; attack: Cost; baseline: Cost }
interface Suggestion { rules: SuggestedRule[]; limit?: SuggestedRule; summary: string[] }

interface Difference { kind: string; name: string; old?: string; new?: string }
interface Change { dry_run: boolean; changed: boolean; replaced: string; diff: Difference[]; warnings: Problem[]; ruleset: Revision }

interface FleetNode { name: string; state: string; generation: number; digest: string; refused?: string; reported: string }
interface FleetView { generation: number; time: string; actor: string; nodes: FleetNode[] }

/** One tab. It is told of each new status while it shows. */
interface View { open?(): void; update?(status: Status): void | Promise<void> }
