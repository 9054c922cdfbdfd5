/* The video codec headers guard many of their pointers with a flag, and give no length for two. */
#include "layer_constants.h"
#include "rules.h"

/* Each of these structs starts with its flags. The detail is a mask of them. */
static bool unless_flagged(const site *at, const rule *r) { return !(*(const uint32_t *)at->data & r->detail); }

#define GUARDED(type, member, flags, flag) \
    STRUCT_StdVideo##type, #member, .ignored = unless_flagged, .detail = 1u << BIT_StdVideo##flags##_##flag

static uint64_t sub_layer_count(const site *at, uint64_t index UNUSED) {
    const StdVideoH265VideoParameterSet *video = AROUND(StdVideoH265VideoParameterSet, at);
    const StdVideoH265SequenceParameterSet *sequence = AROUND(StdVideoH265SequenceParameterSet, at);
    return video ? video->vps_max_sub_layers_minus1 + 1u : sequence ? sequence->sps_max_sub_layers_minus1 + 1u : 0;
}

static const rule rules[] = {
    {GUARDED(H264SequenceParameterSet, pScalingLists, H264SpsFlags, seq_scaling_matrix_present_flag)},
    {GUARDED(H264SequenceParameterSet, pSequenceParameterSetVui, H264SpsFlags, vui_parameters_present_flag)},
    {GUARDED(H264PictureParameterSet, pScalingLists, H264PpsFlags, pic_scaling_matrix_present_flag)},
    {STRUCT_StdVideoH264SequenceParameterSetVui, "pHrdParameters", .ignored = unless_flagged,
     .detail = 1u << BIT_StdVideoH264SpsVuiFlags_nal_hrd_parameters_present_flag |
               1u << BIT_StdVideoH264SpsVuiFlags_vcl_hrd_parameters_present_flag},
    {GUARDED(H265VideoParameterSet, pHrdParameters, H265VpsFlags, vps_timing_info_present_flag)},
    {GUARDED(H265SequenceParameterSet, pScalingLists, H265SpsFlags, sps_scaling_list_data_present_flag)},
    {GUARDED(H265SequenceParameterSet, pLongTermRefPicsSps, H265SpsFlags, long_term_ref_pics_present_flag)},
    {GUARDED(H265SequenceParameterSet, pSequenceParameterSetVui, H265SpsFlags, vui_parameters_present_flag)},
    {GUARDED(H265SequenceParameterSet, pPredictorPaletteEntries, H265SpsFlags,
             sps_palette_predictor_initializers_present_flag)},
    {GUARDED(H265SequenceParameterSetVui, pHrdParameters, H265SpsVuiFlags, vui_hrd_parameters_present_flag)},
    {GUARDED(H265PictureParameterSet, pScalingLists, H265PpsFlags, pps_scaling_list_data_present_flag)},
    {GUARDED(H265PictureParameterSet, pPredictorPaletteEntries, H265PpsFlags,
             pps_palette_predictor_initializers_present_flag)},
    {GUARDED(H265HrdParameters, pSubLayerHrdParametersNal, H265HrdFlags, nal_hrd_parameters_present_flag),
     .length = sub_layer_count},
    {GUARDED(H265HrdParameters, pSubLayerHrdParametersVcl, H265HrdFlags, vcl_hrd_parameters_present_flag),
     .length = sub_layer_count},
    {GUARDED(AV1SequenceHeader, pTimingInfo, AV1SequenceHeaderFlags, timing_info_present_flag)},
    {GUARDED(DecodeAV1PictureInfo, pSegmentation, DecodeAV1PictureInfoFlags, segmentation_enabled)},
    {GUARDED(DecodeAV1PictureInfo, pFilmGrain, DecodeAV1PictureInfoFlags, apply_grain)},
    {GUARDED(DecodeVP9PictureInfo, pSegmentation, DecodeVP9PictureInfoFlags, segmentation_enabled)},
    {GUARDED(EncodeAV1PictureInfo, pSegmentation, EncodeAV1PictureInfoFlags, segmentation_enabled)},
};

RULES_CONSTRUCTOR add_all(void) { add_rules(rules, COUNT_OF(rules)); }
