// The baseline's rules, on rte_acl.
#ifndef BENCH_ACL_H
#define BENCH_ACL_H

#include <stdio.h>

#include <rte_acl.h>
#include <rte_debug.h>

#define MAX_RULES 65536

// A packet's traits are one bit for its class and one for its zone. bench/workload has the same.
enum { UDP = 1, SPUD = 2, MAGIC = 4, STUN = 8, PLUS = 16, INSIDE = 64, OUTSIDE = 128 };

// tuple is rte_acl's input, in network order: one byte, then groups of four.
struct tuple {
	uint8_t traits;
	uint32_t src, dst;
	uint16_t src_port, dst_port;
};

static const struct rte_acl_config acl_layout = {
	.num_categories = 1,
	.num_fields = 5,
	.defs = {
		{RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0, offsetof(struct tuple, traits)},
		{RTE_ACL_FIELD_TYPE_MASK, 4, 1, 1, offsetof(struct tuple, src)},
		{RTE_ACL_FIELD_TYPE_MASK, 4, 2, 2, offsetof(struct tuple, dst)},
		{RTE_ACL_FIELD_TYPE_RANGE, 2, 3, 3, offsetof(struct tuple, src_port)},
		{RTE_ACL_FIELD_TYPE_RANGE, 2, 4, 3, offsetof(struct tuple, dst_port)},
	},
};

struct acl_rule {
	struct rte_acl_rule_data data;
	struct rte_acl_field field[5];
};

// acl_widest picks the widest vectors that this CPU and this build of DPDK have.
static inline const char *acl_widest(struct rte_acl_ctx *acl)
{
	if (rte_acl_set_ctx_classify(acl, RTE_ACL_CLASSIFY_AVX512X32) == 0)
		return "avx512x32";
	if (rte_acl_set_ctx_classify(acl, RTE_ACL_CLASSIFY_AVX2) == 0)
		return "avx2";
	return "default";
}

// acl_load compiles a file of rules, numbered from 1, and returns how many there are. A line has
// the traits allowed, two prefixes, two ranges of ports, and 1 to pass.
static inline unsigned acl_load(const char *path, struct rte_acl_ctx **acl, uint8_t *passes)
{
	const struct rte_acl_param param = {"rules", SOCKET_ID_ANY, sizeof(struct acl_rule), MAX_RULES};
	FILE *file = fopen(path, "r");
	unsigned count = 0, v[10];

	if (file == NULL || (*acl = rte_acl_create(&param)) == NULL) {
		rte_exit(1, "cannot load %s\n", path);
		abort();
	}
	while (count < MAX_RULES && fscanf(file, "%u %u/%u %u/%u %u-%u %u-%u %u", v, v + 1, v + 2, v + 3, v + 4,
					   v + 5, v + 6, v + 7, v + 8, v + 9) == 10) {
		const struct acl_rule rule = {
			.data = {.category_mask = 1, .priority = RTE_ACL_MAX_PRIORITY - count, .userdata = count + 1},
			.field = {
				{.value.u8 = 0, .mask_range.u8 = (uint8_t)~v[0]},
				{.value.u32 = v[1], .mask_range.u32 = v[2]},
				{.value.u32 = v[3], .mask_range.u32 = v[4]},
				{.value.u16 = v[5], .mask_range.u16 = v[6]},
				{.value.u16 = v[7], .mask_range.u16 = v[8]},
			},
		};

		if (rte_acl_add_rules(*acl, (const struct rte_acl_rule *)&rule, 1) != 0)
			break;
		passes[++count] = (uint8_t)v[9];
	}
	if (!feof(file))
		rte_exit(1, "%s:%u: bad rule, or one too many\n", path, count + 1);
	fclose(file);
	// With no max_size it makes the fewest tries that it can, which classify fastest.
	if (rte_acl_build(*acl, &acl_layout) != 0)
		rte_exit(1, "rte_acl cannot build %u rules\n", count);
	return count;
}

#endif
